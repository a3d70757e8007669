"""The answers to the API's questions, from the mirror and, for bars and verdicts, from Redis."""
