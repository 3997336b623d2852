import { describe, expect, test } from "vitest";
import { filtersQuery } from "../../support/api-client.ts";
import { davitTest, SLEEPER, useEngine } from "../../support/engine.ts";
import { now } from "../../support/history.ts";
import { HUB } from "../../support/hub.ts";
import { watchStoredFiles } from "../../support/leaks.ts";
import { pushImage } from "../../support/publishing.ts";
import { busyboxLayer, randomLayer } from "../../support/stand-in-images.ts";

const engine = useEngine();
const inspect = async (name) => (await engine.api.get(`/images/${name}/json`)).body;
const remove = (name, query = "") => engine.api.delete(`/images/${name}?${query}`);
const list = async (filters, query = "") =>
  (await engine.api.get(`/images/json?${filtersQuery(filters)}&${query}`)).body;
const idsOf = async (filters, query) => (await list(filters, query)).map(({ Id }) => Id);
const conflictOf = ({ status, body }) => (status === 409 ? body.message : status);

async function imported(query = "") {
  return (await engine.api.post(`/images/create?fromSrc=-&${query}`, randomLayer())).body.status;
}

/** Runs a script in an image and commits the result. */
async function derive(base, script, ...commitArgs) {
  const container = await engine.run(["sh", "-c", script], { NetworkMode: "none" }, { Image: base });
  expect((await engine.api.post(`/containers/${container}/wait`)).body.StatusCode).toBe(0);
  const id = await engine.docker("commit", container, ...commitArgs);
  await engine.api.delete(`/containers/${container}`);
  return id;
}

test("an image is found by name, ID and prefix, and a missing one is named", async () => {
  const { Id, RepoDigests } = await inspect("busybox");
  for (const name of [
    "docker.io/library/busybox:latest",
    RepoDigests[0],
    Id,
    Id.slice(7),
    Id.slice(7, 12),
    Id.slice(0, 19),
  ]) {
    expect((await inspect(name)).Id).toBe(Id);
  }
  expect(await engine.api.get("/images/nope/json")).toMatchObject({
    status: 404,
    body: { message: "No such image: nope:latest" },
  });
  expect((await engine.api.get('/images/busybox/json?platform={"os":"linux","architecture":"s390x"}')).status).toBe(
    404,
  );
  expect((await engine.api.post("/images/busybox/tag?repo=a&tag=-bad")).status).toBe(400);
});

test("older API versions get their fields", async () => {
  const id = await imported();
  const [old] = (await engine.api.get('/v1.24/images/json?filters={"dangling":["true"]}')).body;
  expect(old).toMatchObject({ Id: id, RepoTags: ["<none>:<none>"], VirtualSize: 1000, Containers: -1 });
  expect((await engine.api.get("/v1.24/images/json?filter=busy*")).body).toMatchObject([
    { RepoTags: ["busybox:latest"] },
  ]);
  expect((await engine.api.get(`/v1.43/images/${id}/json`)).body).toMatchObject({
    VirtualSize: 1000,
    ContainerConfig: { Tty: false },
    Config: { Tty: false },
  });
  expect(Object.keys((await inspect(id)).Config)).not.toContain("Tty");
  await remove(id);
});

test("list filters", async () => {
  const first = await imported("repo=team/app:1&changes=LABEL+tier=web");
  const second = await imported("repo=team/db:1&changes=LABEL+tier=db");
  const unnamed = await imported();
  await engine.docker("tag", first, "other");
  const { Id: busybox } = await inspect("busybox");
  expect((await idsOf({ reference: ["team/*"] })).sort()).toEqual([first, second].sort());
  expect(await list({ reference: ["*/a?[o-q]:1"] })).toMatchObject([{ RepoTags: ["team/app:1"] }]);
  expect(await idsOf({ reference: ["*app"] })).toEqual([]);
  expect(await list({ reference: ["[a"] })).toEqual({ message: expect.stringMatching(/syntax error/) });
  expect(await idsOf({ label: ["tier=db"] })).toEqual([second]);
  expect(await idsOf({ dangling: ["true"] })).toEqual([unnamed]);
  expect(await idsOf({ dangling: ["false"] })).not.toContain(unnamed);
  expect(await idsOf({ since: [first], before: [unnamed] })).toEqual([second]);
  expect(await idsOf({ until: ["2024-01-01T00:00:00Z"] })).toEqual([busybox]);
  expect((await engine.api.get('/images/json?filters={"colour":["red"]}')).status).toBe(400);
  await engine.docker("rmi", "-f", first, second, unnamed);
});

describe("removal", () => {
  test("takes a name at a time, and an ID with several names needs force", async () => {
    const id = await imported("repo=one");
    await engine.docker("tag", "one", "two");
    await engine.docker("tag", "one", "three");
    expect(conflictOf(await remove(id))).toMatch(/must be forced.*referenced in multiple repositories/);
    expect((await remove("one")).body).toEqual([{ Untagged: "one:latest" }]);
    const [layer] = (await inspect(id)).RootFS.Layers;
    expect((await remove(id, "force=1")).body).toEqual([
      { Untagged: "three:latest" },
      { Untagged: "two:latest" },
      { Deleted: id },
      { Deleted: layer },
    ]);
    expect((await remove(id)).status).toBe(404);
  });

  test("keeps an image that others are built on, and takes unnamed parents along", async () => {
    const parent = await derive("busybox", "echo 1 >/one");
    const child = await derive(parent, "echo 22 >/two", "child");
    expect(conflictOf(await remove(parent, "force=1"))).toMatch(/cannot be forced.*dependent child images/);
    expect(await idsOf({})).not.toContain(parent);
    expect(await idsOf({}, "all=1")).toContain(parent);
    const { Size } = await inspect("busybox");
    const shared = await list({}, "shared-size=1");
    expect(shared).toMatchObject([{ Id: child, ParentId: parent }, { SharedSize: Size }]);
    expect((await engine.api.get("/images/child/history")).body).toMatchObject([
      { Id: child, Size: 3, Tags: ["child:latest"], CreatedBy: "sh -c echo 22 >/two" },
      { Id: parent, Size: 2, Tags: null },
      { Tags: ["busybox:latest"] },
    ]);
    expect((await remove("child")).body).toContainEqual({ Deleted: parent });
  });

  test("yields to containers, whose files outlive a forced removal and a restart", async () => {
    const id = await derive("busybox", "echo kept >/file", "used");
    const running = await engine.run(SLEEPER, { NetworkMode: "none" }, { Image: "used" });
    const created = await engine.create(["cat", "/file"], { NetworkMode: "none" }, { Image: "used" });
    expect(await list({ reference: ["used"] })).toMatchObject([{ Containers: 2 }]);
    expect(conflictOf(await remove("used"))).toMatch(/must force.*is using its referenced image/);
    expect(conflictOf(await remove(id, "force=1"))).toMatch(/cannot be forced.*running container/);
    await engine.docker("rm", "-f", running);
    expect(conflictOf(await remove(id))).toMatch(/must be forced.*stopped container/);
    expect((await remove(id, "force=1")).body).toContainEqual({ Deleted: id });
    await engine.stop();
    await engine.start();
    expect((await engine.api.get(`/images/${id}/json`)).status).toBe(404);
    expect(await engine.docker("start", "-a", created)).toBe("kept");
    await engine.docker("rm", created);
  });

  test("prune follows its filters and spares what containers use", async () => {
    const [unnamed, labelled, tagged] = [
      await imported(),
      await imported("changes=LABEL+keep=1"),
      await imported("repo=tagged"),
    ];
    const container = await engine.create(["true"]);
    const prune = async (filters) => (await engine.api.post(`/images/prune?${filtersQuery(filters)}`)).body;
    expect(await prune({ until: ["1h"] })).toEqual({ ImagesDeleted: null, SpaceReclaimed: 0 });
    expect(await prune({ "label!": ["keep"] })).toMatchObject({
      ImagesDeleted: [{ Deleted: unnamed }, {}],
      SpaceReclaimed: 1000,
    });
    await engine.docker("tag", "busybox", "another");
    const { ImagesDeleted } = await prune({ dangling: ["false"] });
    expect(ImagesDeleted).toEqual(
      expect.arrayContaining([{ Deleted: labelled }, { Untagged: "tagged:latest" }, { Deleted: tagged }]),
    );
    expect(await list({})).toMatchObject([{ RepoTags: ["busybox:latest"] }]);
    await engine.docker("rm", container);
  });

  davitTest("has freed the disk when it answers, but for layers that are shared", async () => {
    const added = watchStoredFiles(engine);
    const shared = randomLayer();
    for (const name of ["left", "right"]) {
      await pushImage(HUB, name, { layers: [busyboxLayer(), shared, randomLayer()] });
      await engine.docker("pull", `${HUB}/${name}`);
    }
    await remove(`${HUB}/left`);
    expect(added()).toHaveLength(4);
    await remove(`${HUB}/right`);
    expect(added()).toEqual([]);
  });
});

describe("commit", () => {
  test("keeps deletions, links, owners and odd names", async () => {
    const odd = "$(printf 'caf\\351')";
    const script = `rm /etc/group /etc/stand-in; rm -r /var; mkdir /var; touch /var/new "/${odd}"; echo x >/a; ln /a /b; chown 7:8 /a; chmod 4755 /a`;
    const id = await derive("busybox", script);
    const check = `ls /var; stat -c '%h %u:%g %a' /b; test -e "/${odd}" -a ! -e /etc/group -a ! -e /etc/stand-in`;
    expect(await engine.docker("run", "--rm", "--network=none", id, "sh", "-c", check)).toBe("new\n2 7:8 4755");
  });

  test("applies changes, and pauses unless told not to", async () => {
    const since = now();
    const container = await engine.run(SLEEPER, { NetworkMode: "none" }, { Env: ["A=1", "B=2"], Labels: { own: "1" } });
    await engine.docker(
      "commit",
      "-a",
      "Ada",
      "-m",
      "why",
      "-c",
      "ENV B=3",
      "-c",
      "EXPOSE 80",
      "-c",
      'CMD ["id"]',
      container,
      "changed",
    );
    const image = await inspect("changed");
    expect(image).toMatchObject({
      Author: "Ada",
      Comment: "why",
      Config: { Cmd: ["id"], ExposedPorts: { "80/tcp": {} }, Labels: { own: "1" } },
    });
    expect(image.Config.Env).toEqual(expect.arrayContaining(["A=1", "B=3"]));
    const { body } = await engine.api.post(`/commit?container=${container}&pause=0`, { Env: ["A=9"], User: "nobody" });
    expect((await inspect(body.Id)).Config).toMatchObject({
      User: "nobody",
      Cmd: SLEEPER,
      Env: expect.arrayContaining(["A=9", "B=2"]),
    });

    const flags = ["--since", since, "--until", now(), "--format", "{{.Action}}"];
    expect(await engine.docker("events", ...flags, "-f", `container=${container}`)).toMatch(
      /start\npause\n(commit\nunpause|unpause\ncommit)\ncommit$/,
    );
    expect((await engine.api.post(`/commit?container=${container}&changes=RUN+x`)).status).toBe(400);
    expect((await engine.api.post("/commit?container=nope")).status).toBe(404);
  });

  test("works on a container that never ran", async () => {
    const id = await engine.docker("commit", await engine.create(["echo", "fresh"]));
    expect(await engine.docker("run", "--rm", "--network=none", id)).toBe("fresh");
  });
});
