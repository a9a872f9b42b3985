"""Real devices: RIS boards over serial, radios over pyadi-iio and ZeroMQ."""
