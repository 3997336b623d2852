import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { dirname } from "node:path";
import { HUB } from "./hub.ts";
import { pushImage } from "./publishing.ts";
import { busyboxLayer, layerOf } from "./stand-in-images.ts";

// Real servers as images: busybox, with the programs of Debian's installed packages and their libraries on top.

const POSTGRES_UID = 70;

function push(name, config, { programs, folders = [], files = {}, finish = (_root) => {} }) {
  const libraries = execFileSync("ldd", programs, { encoding: "utf8" }).match(/\/\S+(?= \(0x)/g);
  const layer = layerOf((root) => {
    for (const path of new Set([...programs, ...libraries, ...folders])) {
      fs.mkdirSync(dirname(root + path), { recursive: true });
      fs.cpSync(fs.realpathSync(path), root + path, { recursive: true, dereference: true, filter: isNeeded });
    }
    for (const [path, text] of Object.entries(files)) {
      fs.mkdirSync(dirname(root + path), { recursive: true });
      fs.writeFileSync(root + path, text, { mode: 0o755 });
    }
    finish(root);
  });
  return pushImage(HUB, `library/${name}`, { config, layers: [busyboxLayer(), layer] });
}

const isNeeded = (path) => !/\/(man|extension\/(?!plpgsql).+)$/.test(path);

/** Makes its database on first start, and trusts every client. */
export function pushPostgres() {
  const version = Math.max(...fs.readdirSync("/usr/lib/postgresql").map(Number));
  const home = `/usr/lib/postgresql/${version}`;
  const entrypoint = `#!/bin/sh -e
if [ "$1" = postgres ] && [ ! -s "$PGDATA/PG_VERSION" ]; then
  initdb --no-sync --locale=C --auth=trust
  echo "host all all all trust" >> "$PGDATA/pg_hba.conf"
fi
exec "$@"
`;
  const config = {
    User: "postgres",
    Env: [`PATH=${home}/bin:/bin`, "PGDATA=/var/lib/postgresql/data"],
    Entrypoint: ["/entrypoint"],
    Cmd: ["postgres", "-c", "listen_addresses=*", "-c", "unix_socket_directories=/tmp", "-c", "jit=off"],
    ExposedPorts: { "5432/tcp": {} },
    Volumes: { "/var/lib/postgresql/data": {} },
    StopSignal: "SIGINT",
  };
  return push("postgres", config, {
    programs: [
      ...["postgres", "initdb", "psql", "pg_isready"].map((program) => `${home}/bin/${program}`),
      ...["plpgsql.so", "dict_snowball.so"].map((module) => `${home}/lib/${module}`),
    ],
    folders: [`/usr/share/postgresql/${version}`, "/usr/share/zoneinfo/UTC"],
    files: { "/entrypoint": entrypoint },
    finish(root) {
      fs.mkdirSync(`${root}/var/lib/postgresql`, { recursive: true });
      fs.mkdirSync(`${root}/var/lib/postgresql/data`, { mode: 0o700 });
      fs.chownSync(`${root}/var/lib/postgresql/data`, POSTGRES_UID, POSTGRES_UID);
    },
  });
}

export function pushRedis() {
  const config = {
    Cmd: ["redis-server", "--protected-mode", "no"],
    ExposedPorts: { "6379/tcp": {} },
    WorkingDir: "/data",
    Volumes: { "/data": {} },
  };
  return push("redis", config, { programs: ["/usr/bin/redis-server", "/usr/bin/redis-cli"] });
}

/** Serves /srv on port 80, unless /etc/nginx/site.conf is replaced. */
export function pushNginx() {
  const settings = `daemon off;
user nobody nobody;
pid /tmp/nginx.pid;
error_log stderr notice;
events {}
http {
  access_log /dev/stdout;
  include /etc/nginx/site.conf;
}
`;
  const config = { Cmd: ["nginx", "-e", "stderr"], ExposedPorts: { "80/tcp": {} }, StopSignal: "SIGQUIT" };
  return push("nginx", config, {
    programs: ["/usr/sbin/nginx"],
    files: {
      "/etc/nginx/nginx.conf": settings,
      "/etc/nginx/site.conf": "server { listen 80; root /srv; }\n",
      "/srv/index.html": "nginx\n",
    },
    finish: (root) => fs.mkdirSync(`${root}/var/lib/nginx`, { recursive: true }),
  });
}
