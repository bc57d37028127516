"""The base classes of the endpoints: for a service, an action, a topic and a stream."""
