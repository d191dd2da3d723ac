"""From runs to tables, intervals and verdicts. Nothing here runs anything."""
