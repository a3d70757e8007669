"""When markets trade: exchanges' calendars, the hours that users give, and when a trading day ends."""
