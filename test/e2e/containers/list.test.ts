import { beforeAll, expect, test } from "vitest";
import { filtersQuery } from "../../support/api-client.ts";
import { SLEEPER, useEngine } from "../../support/engine.ts";

const engine = useEngine();
const { api } = engine;
const names = async (text) =>
  (await api.get(`/containers/json?${text}`)).body.map(({ Names }) => Names[0].slice(1)).join(" ");

beforeAll(async () => {
  await engine.docker(
    "run",
    "-d",
    "--name",
    "web",
    "-l",
    "tier=front",
    "-l",
    "app",
    "-p",
    "8080:80",
    "-v",
    "site:/srv",
    "busybox",
    ...SLEEPER,
  );
  await engine.tryDocker([
    "run",
    "--name",
    "job",
    "-l",
    "tier=back",
    "--network",
    "none",
    "busybox",
    "sh",
    "-c",
    "head -c 50000 /dev/zero >/f; exit 3",
  ]);
  await engine.docker("create", "--name", "webhook", "-l", "app", "--network", "none", "busybox");
});

test("only running containers are listed, unless all or a limit is given", async () => {
  expect([await names(""), await names("all=1"), await names("limit=2")]).toEqual([
    "web",
    "webhook job web",
    "webhook job",
  ]);
});

test.each([
  [{ label: ["app"] }, "webhook web"],
  [{ label: { app: true, "tier=front": true } }, "web"],
  [{ name: ["web"] }, "webhook web"],
  [{ name: ["^/web$", "^job$"] }, "job web"],
  [{ status: ["created", "exited"] }, "webhook job"],
  [{ exited: ["3"] }, "job"],
  [{ ancestor: ["busybox"] }, "webhook job web"],
  [{ ancestor: ["nonesuch"] }, ""],
  [{ before: ["webhook"], since: ["web"] }, "job"],
  [{ volume: ["site"] }, "web"],
  [{ volume: ["/srv"] }, "web"],
  [{ network: ["none"] }, "webhook job"],
  [{ expose: ["70-90/tcp"] }, "web"],
  [{ publish: ["8080"] }, "web"],
  [{ publish: ["8080/udp"] }, ""],
  [{ health: ["none"], "is-task": ["false"] }, "webhook job web"],
])("the filter %j gives '%s'", async (filters, expected) => {
  expect(await names(`all=1&${filtersQuery(filters)}`)).toBe(expected);
});

test.each([{ colour: ["red"] }, { status: ["asleep"] }, { exited: ["x"] }])(
  "the filter %j is refused",
  async (filters) => {
    expect((await api.get(`/containers/json?${filtersQuery(filters)}`)).status).toBe(400);
  },
);

test("an entry shows the command, ports, status and size", async () => {
  const [, job, web] = (await api.get("/containers/json?all=1&size=1")).body;
  expect(web.Ports).toContainEqual({ IP: "0.0.0.0", PrivatePort: 80, PublicPort: 8080, Type: "tcp" });
  expect(job).toMatchObject({
    Image: "busybox",
    State: "exited",
    Status: expect.stringMatching(/^Exited \(3\) .* ago$/),
  });
  expect(job.Command).toBe("sh -c 'head -c 50000 /dev/zero >/f; exit 3'");
  expect(job.SizeRw).toBe(50_000);
  expect(job.SizeRootFs).toBeGreaterThan(1_000_000);
});

test("prune removes stopped containers that match", async () => {
  const prune = async (filters) => (await api.post(`/containers/prune?${filtersQuery(filters)}`)).body;
  expect((await prune({ until: ["1h"] })).ContainersDeleted).toBe(null);
  expect((await prune({ "label!": ["app"] })).SpaceReclaimed).toBeGreaterThanOrEqual(50_000);
  expect(await names("all=1")).toBe("webhook web");
  await prune({});
  expect(await names("all=1")).toBe("web");
});
