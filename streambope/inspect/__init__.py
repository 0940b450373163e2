"""What `streambope inspect` finds in a log's first rows."""
