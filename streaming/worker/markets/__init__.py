"""What a worker does by its symbols' calendars: it ends their days, and notices those that go silent."""
