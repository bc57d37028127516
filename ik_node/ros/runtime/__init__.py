"""Reading requests, worker threads and spinning: the only place that knows how rclpy works."""
