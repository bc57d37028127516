# The goal of the action of this name. DDS matches the fields exactly.
float64 position
float64 max_effort
