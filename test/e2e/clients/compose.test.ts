import { writeFileSync } from "node:fs";
import { beforeAll, expect, test } from "vitest";
import { pushNginx, pushPostgres, pushRedis } from "../../support/debian-images.ts";
import { useEngine } from "../../support/engine.ts";
import { now } from "../../support/history.ts";
import { scratchFolder } from "../../support/host.ts";

const PROJECT = `
name: shop
services:
  db:
    image: postgres
    networks: [back]
    volumes: [orders:/var/lib/postgresql/data]
    healthcheck: { test: pg_isready -h 127.0.0.1, interval: 300ms, start_period: 100s, start_interval: 300ms }
  cache:
    image: redis
    command: redis-server --protected-mode no --appendonly yes
    networks:
      back: { aliases: [sessions] }
    volumes: [carts:/data]
    healthcheck: { test: [CMD, redis-cli, ping], interval: 300ms, start_period: 100s, start_interval: 300ms }
  app:
    image: busybox
    init: true
    command: httpd -f -p 8000 -h /etc
    networks: [front, back]
    depends_on:
      db: { condition: service_healthy }
      cache: { condition: service_healthy }
  web:
    image: nginx
    ports: ["8080:80"]
    networks: [front]
    volumes: ["./site.conf:/etc/nginx/site.conf:ro"]
    depends_on: [app]
networks:
  front:
    driver_opts: { com.docker.network.driver.mtu: 1400 }
    labels: { tier: front }
  back:
    internal: true
    ipam: { config: [{ subnet: 10.90.0.0/24 }] }
volumes: { orders: {}, carts: {} }
`;
const SITE = `server {
  listen 80;
  resolver 127.0.0.11 valid=1s;
  location / { set $app app; proxy_pass http://$app:8000; }
}`;

const engine = useEngine();
const folder = scratchFolder("project");
const compose = (...args) => engine.docker("compose", "--project-directory", folder, ...args);
const sql = (statement) => compose("exec", "-T", "db", "psql", "-h", "127.0.0.1", "-Atc", statement);
const page = (path) => fetch(`http://127.0.0.1:8080/${path}`).then((reply) => reply.text(), String);
const runs = async () => {
  const containers = await Promise.all((await compose("ps", "-q")).split("\n").map((id) => engine.inspect(id)));
  return Object.fromEntries(containers.map(({ Name, Id, State }) => [Name, { Id, StartedAt: State.StartedAt }]));
};

beforeAll(async () => {
  writeFileSync(`${folder}/compose.yaml`, PROJECT);
  writeFileSync(`${folder}/site.conf`, SITE);
  await Promise.all([pushPostgres(), pushRedis(), pushNginx()]);
});

// The tests are the steps of one project's life, in order.

test("up pulls the images, and starts the app only once its databases are healthy", async () => {
  await compose("up", "-d", "--wait");
  const until = now();
  const events = await engine.docker(
    "events",
    "--since",
    "1",
    "--until",
    until,
    "--format",
    "{{.Actor.Attributes.name}} {{.Action}}",
  );
  const before = events.slice(0, events.indexOf("shop-app-1 start\n"));
  expect(events).toContain("shop-app-1 start\n");
  for (const name of ["db", "cache"]) expect(before).toContain(`shop-${name}-1 health_status: healthy`);
  await expect.poll(() => page("stand-in")).toBe("busybox\n");
  expect(await compose("port", "web", "80")).toBe("0.0.0.0:8080");
});

test("a second up changes nothing", async () => {
  const state = async () => [await runs(), await engine.docker("network", "inspect", "shop_front", "shop_back")];
  const before = await state();
  await compose("up", "-d");
  expect(await state()).toEqual(before);
});

test("exec and run reach the services by name, on their own networks only", async () => {
  await sql("create table orders (item text); insert into orders values ('anchor')");
  const oneOff = (...args) => compose("run", "--rm", "--no-deps", "-T", ...args);
  expect(await oneOff("db", "psql", "-h", "db", "-Atc", "select item from orders")).toBe("anchor");
  expect(await oneOff("cache", "redis-cli", "-h", "sessions", "set", "cart", "rope")).toBe("OK");
  const inService = (...args) => engine.tryDocker(["compose", "--project-directory", folder, "exec", "-T", ...args]);
  expect((await inService("app", "ping", "-c1", "db")).code).toBe(0);
  expect(await inService("web", "ping", "-c1", "db")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("bad address"),
  });
});

test("scale puts every replica behind the service's name", async () => {
  await compose("up", "-d", "--scale", "app=3");
  const replicas = (await compose("ps", "-q", "app")).split("\n").map((id) => id.slice(0, 12));
  expect(replicas).toHaveLength(3);
  const seen = new Set();
  await expect
    .poll(async () => [...seen.add((await page("hostname")).trim())])
    .toEqual(expect.arrayContaining(replicas));
});

test("logs show each service, and restart starts one again in place", async () => {
  const logs = await compose("logs", "--no-color");
  for (const line of [
    /db-1 +\|.*ready to accept connections/,
    /cache-1 +\|.*Ready to accept/,
    /web-1 +\|.*GET \/stand-in/,
  ]) {
    expect(logs).toMatch(line);
  }
  const before = (await runs())["/shop-web-1"];
  await compose("restart", "web");
  expect((await runs())["/shop-web-1"]).toEqual({
    Id: before.Id,
    StartedAt: expect.not.stringContaining(before.StartedAt),
  });
  await expect.poll(() => page("stand-in")).toBe("busybox\n");
});

test("data survives down and up, and down -v leaves nothing", async () => {
  const left = (...kind) => engine.docker(...kind, "-q", "--filter", "label=com.docker.compose.project=shop");
  await compose("down");
  expect([await left("ps", "-a"), await left("network", "ls")]).toEqual(["", ""]);
  await compose("up", "-d", "--wait", "db", "cache");
  expect(await sql("select item from orders")).toBe("anchor");
  expect(await compose("exec", "-T", "cache", "redis-cli", "get", "cart")).toBe("rope");
  await compose("down", "-v");
  expect(await left("volume", "ls")).toBe("");
});
