# An autoscaling cluster on AWS: `ray up cluster.yaml`, from a checkout. See docs/cluster.md.
# Every command is written out, because Ray's defaults open the dashboard and install a nightly Ray.
cluster_name: raysched
max_workers: 4
idle_timeout_minutes: 3
auth_mode: token

provider:
  type: aws
  region: us-east-1
  cache_stopped_nodes: false
auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 2}  # of 4; the rest are for the driver and for Ray
    node_config:
      InstanceType: m7i.xlarge
      # The id of Ubuntu 24.04 in your region, which docs/cluster.md shows how to look up. It cannot be
      # left to Systems Manager, since the role that Ray gives the head may use only EC2 and S3.
      ImageId: &ubuntu ami-FILL-IN
      BlockDeviceMappings: &disk
        - {DeviceName: /dev/sda1, Ebs: {VolumeSize: 50}}
  worker:
    min_workers: 0
    max_workers: 4
    resources: {CPU: 96}
    node_config:
      InstanceType: c7a.24xlarge
      ImageId: *ubuntu
      BlockDeviceMappings: *disk
      InstanceMarketOptions: {MarketType: spot}  # a lost node costs time, never the result

file_mounts:
  ~/raysched-source: .
# A pattern without a leading / matches at any depth, and raysched/runs is part of the package.
rsync_exclude: ["/.git", "/.venv", "/runs", "/data/italy"]
rsync_filter: []

initialization_commands: []
setup_commands:
  - sudo apt-get update -q && sudo apt-get install -yq python3-venv
  - python3 -m venv ~/venv
  - cd ~/raysched-source && ~/venv/bin/pip install -q -c constraints.txt ".[cluster]" boto3
  - grep -q venv/bin ~/.profile || echo 'export PATH=~/venv/bin:$PATH RAY_AUTH_MODE=token' >> ~/.profile
head_setup_commands: []
worker_setup_commands: []

head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536; RAY_AUTH_MODE=token ray start --head --port=6379 --dashboard-host=127.0.0.1
    --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; RAY_AUTH_MODE=token ray start --address=$RAY_HEAD_IP:6379
