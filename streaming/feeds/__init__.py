"""From a vendor's messages to records on the tick topic."""
