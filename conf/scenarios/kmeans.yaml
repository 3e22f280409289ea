# Cluster centroids: the nearest set in Wasserstein distance.
method: kmeans
