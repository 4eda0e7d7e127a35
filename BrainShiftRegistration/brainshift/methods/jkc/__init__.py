"""Joint saliency map and keypoint clustering (Gu and Qin 2009). Private."""
