"""Ex-post tests for explosive prices (Homm 2012, chapter 1; Phillips, Shi and Yu 2015)."""
