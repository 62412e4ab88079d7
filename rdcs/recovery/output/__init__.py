"""From kernel samples to spline coefficients, and from those to audio frames."""
