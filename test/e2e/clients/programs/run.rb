# Runs a container through the client that openapi-generator made. Usage: run.rb SOCKET
require "json"
require "openapi_client"

class UnixClient < OpenapiClient::ApiClient
  def build_request(*)
    super.tap { |request| request.options[:unix_socket_path] = ARGV[0] }
  end
end

client = UnixClient.new
client.config.logger.level = :warn
containers = OpenapiClient::ContainerApi.new(client)

# Streams come back as files.
progress = OpenapiClient::ImageApi.new(client).image_create(from_image: "busybox", tag: "latest")
pulled = JSON.parse(File.readlines(progress.path).last)["status"]

limits = OpenapiClient::HostConfigInput.new(memory: 2**32)
command = ["sh", "-c", "echo hello; exit 3"]
request = OpenapiClient::ContainerCreateRequest.new(image: "busybox", cmd: command, host_config: limits)
name = containers.container_create(request).id
containers.container_start(name)
code = containers.container_wait(name).status_code
log = File.binread(containers.container_logs(name, stdout: true).path)[8..]
inspection = containers.container_inspect(name)
abort inspection.list_invalid_properties.join("\n") unless inspection.valid?

containers.container_delete(name)
begin
  containers.container_inspect(name)
rescue OpenapiClient::ApiError => error
  puts JSON.generate(pulled:, code:, log:, memory: inspection.host_config.memory, afterwards: error.code)
end
