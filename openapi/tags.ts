/** Generators make one class of each tag, so Docker's operations have the tags that Docker gives them. */
const TAGS = [
  { name: "Exec", paths: /(^|\/)exec(\/|$)/, description: "More processes in a running container." },
  { name: "Checkpoint", paths: /\/checkpoints\b/, description: "A container's processes, saved to go on later." },
  { name: "Container", paths: /^\/containers\b/, description: "Create, run, watch and remove containers." },
  { name: "Image", paths: /^\/(images|build|commit)\b/, description: "Pull, build, push and remove images." },
  { name: "Distribution", paths: /^\/distribution\b/, description: "What a registry knows of an image." },
  { name: "Session", paths: /^\/(session|grpc)\b/, description: "The gRPC connections of BuildKit's clients." },
  { name: "Network", paths: /^\/networks\b/, description: "Networks, and the containers on them." },
  { name: "Volume", paths: /^\/volumes\b/, description: "Storage that outlives containers." },
  { name: "Plugin", paths: /^\/plugins\b/, description: "Drivers and authorizers that run as containers." },
  { name: "Swarm", paths: /^\/swarm\b/, description: "Found, join and leave a cluster." },
  { name: "Node", paths: /^\/nodes\b/, description: "The engines in a swarm." },
  { name: "Service", paths: /^\/services\b/, description: "What a swarm is to keep running." },
  { name: "Task", paths: /^\/tasks\b/, description: "The containers that run a service." },
  { name: "Secret", paths: /^\/secrets\b/, description: "Confidential files for services." },
  { name: "Config", paths: /^\/configs\b/, description: "Plain files for services." },
  { name: "Debug", paths: /^\/debug\b/, description: "Reports on the daemon's own process." },
  { name: "Docs", paths: /^\/(docs|openapi)\b/, description: "This document, and a page to try it out." },
];
const OTHERS = { name: "System", description: "The engine as a whole." };

export function tagOf(path: string): { name: string; description: string } {
  const { name, description } = TAGS.find(({ paths }) => paths.test(path)) ?? OTHERS;
  return { name, description };
}
