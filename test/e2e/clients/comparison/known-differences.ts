/**
 * Each name is a row of docs/compatibility.md. Under it are patterns for the lines that a story must give, and under
 * `onSomeHosts` for lines that depend on the kernel or on what is installed.
 */
export const KNOWN_DIFFERENCES = {
  "A client's mistake": {
    system: [/(events\?since=yesterday|auth not-json) → status: davit 400, dockerd 500/],
    containers: [
      /(stop\?t=soon|json\?limit=x) → status: davit 400, dockerd 500/,
      /unpause \w+ → status: davit 409, dockerd 500/,
    ],
    images: [/build no-dockerfile → status: davit 400, dockerd 500/],
    plugins: [/set (fixed|enabled) → status: davit 40[09], dockerd 500/],
  },
  "Privileges not granted": { plugins: [/ungranted → status: davit 400, dockerd 200/] },
  "Removing a plugin": { plugins: [/DELETE \/plugins\/\S+ → (header content-type|body): davit \S+, dockerd absent/] },
  "A tag without a name": { images: [/busybox\/tag → status: davit 400, dockerd 200/] },
  "A refused attach": { containers: [/attach(\?stream=1 paused)? → (header content-type|body): davit (app|object)/] },
  "The engine's headers": {
    system: [/(nothing|DELETE \/info) → header [\w-]+: davit \S+, dockerd absent/],
    containers: [/attach\b.* → header (api-version|docker-experimental|ostype|server): davit \S+, dockerd absent/],
  },
  "Media types": {
    containers: [
      /export → header content-type: davit application\/x-tar, dockerd application\/octet-stream/,
      /stats → header content-type: davit application\/json, dockerd absent/,
    ],
  },
  "New features at old versions": {
    system: [/^1\.(24|32|41) GET \/system\/df\?type=\w+ → (status|body\.(Images|Containers|BuildCache)):/],
    containers: [
      /^1\.(24|32|41|44) .* → body(\[\])?\.HostConfig\.Annotations: davit object, dockerd absent/,
      /^1\.(24|32) .*one-shot=1 → body\.precpu_stats\.\S+ davit absent/,
      /^1\.24 .*condition=never → status: davit 400/,
    ],
    images: [/^1\.24 POST \/build.* → body\.aux: davit object, dockerd absent/],
    swarm: [/^1\.(24|32) .*status=1 → body\[\]\.ServiceStatus: davit object, dockerd absent/],
  },
  "The engine's identity": {
    system: [/version → body\.(Platform\.Name|GitCommit|BuildTime|Components\[\]\.Details\.(BuildTime|Node)):/],
  },
  "A built image": { images: [/built\/json → body\.(DockerVersion|ContainerConfig\.\w+): davit (""|null)/] },
  "A committed image": { images: [/committed\/json → body\.Config\.Labels: davit object, dockerd null/] },
  "The host's features": {
    system: [/info → body\.Runtimes\.[\w.]+\.status: davit absent/, /info → body\.CDISpecDirs\[\]: davit absent/],
    onSomeHosts: [/info → body\.Runtimes\.crun: davit object/, /info → body\.KernelMemory: davit false/],
  },
  "`GraphDriver`": {
    containers: [/→ body\.GraphDriver\.Data\.\w+Dir: davit absent/],
    images: [/→ body\.GraphDriver\.Data: davit null/],
    networks: [/→ body\.GraphDriver\.Data\.\w+Dir: davit absent/],
  },
  Sizes: { system: [/→ body\.Containers\[\]\.SizeRw: davit number, dockerd absent/] },
  "A container's networks": {
    containers: [/(created|broken\/json) → \S+\.NetworkID: davit string, dockerd ""/],
    networks: [
      /created → \S+\.(NetworkID|DNSNames): davit (string|array)/,
      /GET \/containers\/json → \S+\.(Aliases|DNSNames): davit array, dockerd null/,
    ],
  },
  "`LogPath`": { containers: [/broken\/json → body\.LogPath: davit "", dockerd string/] },
  Statistics: {
    containers: [/one-shot=1 → body\.(id|name): davit string, dockerd absent/],
    onSomeHosts: [/stats.* → body\.memory_stats\.stats\.\w+: davit number, dockerd absent/],
  },
};
