import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { messagesOf } from "../../support/api-client.ts";
import { build, contextOf, entriesOf, readImage, tryBuild } from "../../support/builds.ts";
import { davitTest, useEngine } from "../../support/engine.ts";

const engine = useEngine({ buildx: true });

async function imageOf(builder, Dockerfile, ...flags) {
  const { id } = await build(engine, builder, [...flags, contextOf({ Dockerfile, file: "context\n" })]);
  const { files, document } = await readImage(engine, id);
  return {
    document,
    textOf: (path) => files.get(path)?.content.toString().trim(),
    ownerOf: (path) => `${files.get(path).uid}:${files.get(path).gid}`,
  };
}

const ACCOUNTS = "RUN echo app:x:5:6::/: >> /etc/passwd && echo app:x:7: >> /etc/group";

describe("BuildKit's rules", () => {
  test("a mount without a target lies on the working directory, and /etc/hostname is the image's", async () => {
    const { textOf } = await imageOf(
      "buildx",
      `FROM busybox
COPY file /etc/hostname
WORKDIR /src
RUN --mount=type=bind,id=unused,ro,rw cat file /etc/hostname > /seen && touch new && echo written > /etc/hostname
RUN --mount=type=cache --mount=type=tmpfs,target=/t,id=unused touch cached`,
    );
    expect(["/seen", "/etc/hostname", "/src/new", "/src/cached"].map(textOf)).toEqual([
      "context\ncontext",
      "written",
      undefined,
      undefined,
    ]);
  });

  test("only the classic builder gives RUN a container's files", async () => {
    const Dockerfile = "FROM busybox\nRUN ls -d /.dockerenv /etc/hostname /etc/hosts /etc/mtab | xargs > /seen";
    expect((await imageOf("buildx", Dockerfile)).textOf("/seen")).toBe("/etc/hosts");
    expect((await imageOf("classic", Dockerfile)).textOf("/seen")).toBe(
      "/.dockerenv /etc/hostname /etc/hosts /etc/mtab",
    );
  });

  test("a named context replaces a stage that is the target, or is named by its number", async () => {
    const Dockerfile = "FROM nowhere AS first\nRUN false\nFROM scratch\nCOPY --from=0 /etc/stand-in /copy";
    const context = "--build-context=first=docker-image://busybox";
    expect((await imageOf("buildx", Dockerfile, context)).textOf("/copy")).toBe("busybox");
    expect((await imageOf("buildx", Dockerfile, context, "--target=first")).textOf("/etc/stand-in")).toBe("busybox");
  });

  test("BUILDKIT_MULTI_PLATFORM puts a local output in a folder for its platform", async () => {
    const context = contextOf({ Dockerfile: "FROM scratch\nCOPY file /", file: "" });
    const flags = ["--platform=linux/arm/v6", "--build-arg=BUILDKIT_MULTI_PLATFORM=1", "-o", `${context}/out`, context];
    expect(await tryBuild(engine, "buildx", flags)).toMatchObject({ code: 0 });
    expect(readdirSync(`${context}/out`, { recursive: true })).toEqual(["linux_arm_v6", "linux_arm_v6/file"]);
  });

  davitTest("the Dockerfile can set SOURCE_DATE_EPOCH", async () => {
    const { document } = await imageOf("buildx", "ARG SOURCE_DATE_EPOCH=86400\nFROM scratch\nCOPY file /");
    expect(Date.parse(document.created)).toBe(86_400_000);
  });

  test("SOURCE_DATE_EPOCH is the time of new working directories and of exported files", async () => {
    const context = contextOf({ Dockerfile: "FROM scratch\nCOPY file /\nWORKDIR /made", file: "text" });
    const outputs = ["-o", `${context}/out`, "-o", `type=tar,dest=${context}/out.tar`, "--load", "-t", "dated"];
    await engine.docker("build", "--build-arg=SOURCE_DATE_EPOCH=86400", ...outputs, context);
    const packed = (await entriesOf(readFileSync(`${context}/out.tar`))).get("/file");
    const times = [statSync(`${context}/out/file`), packed, (await readImage(engine, "dated")).files.get("/made")];
    expect(times.map(({ mtime }) => mtime.getTime())).toEqual([86_400_000, 86_400_000, 86_400_000]);
    expect(`${packed.content}`).toBe("text");
  });

  davitTest("rewrite-timestamp makes new layers no newer than the epoch, and leaves those of the base", async () => {
    const Dockerfile = "FROM busybox\nRUN echo text > /new && ln /new /same && touch -d @1000 /old && rm /etc/stand-in";
    const flags = ["--build-arg=SOURCE_DATE_EPOCH=86400", "-o", "type=image,rewrite-timestamp=true", "--no-cache"];
    const built = async () => (await build(engine, "buildx", [...flags, contextOf({ Dockerfile })])).id;
    const id = await built();
    expect(await built()).toBe(id);
    const script = "stat -c '%Y %h' /new /old; cat /same; test ! -e /etc/stand-in";
    expect(await engine.docker("run", "--rm", id, "sh", "-c", script)).toBe("86400 2\n1000 1\ntext");
    const lowest = await engine.docker("inspect", "-f", "{{index .RootFS.Layers 0}}", id, "busybox");
    expect(new Set(lowest.split("\n")).size).toBe(1);
  });

  test("BUILDKIT_CACHE_MOUNT_NS keeps cache mounts apart", async () => {
    const Dockerfile = "FROM busybox\nARG N\nRUN --mount=type=cache,target=/n echo $N >> /n/all; cp /n/all /seen";
    const seenIn = async (namespace, n) =>
      (
        await imageOf("buildx", Dockerfile, `--build-arg=BUILDKIT_CACHE_MOUNT_NS=${namespace}`, `--build-arg=N=${n}`)
      ).textOf("/seen");
    expect([await seenIn("a", 1), await seenIn("b", 2), await seenIn("a", 3)]).toEqual(["1", "2", "1\n3"]);
  });

  test("the source of a cache mount is a folder of the cache, and its symlinks stay inside", async () => {
    const { textOf } = await imageOf(
      "buildx",
      `FROM busybox
RUN --mount=type=cache,id=parts,target=/c mkdir /c/etc && echo one > /c/etc/f && ln -s /etc /c/link
RUN --mount=type=cache,id=parts,source=link,target=/c ls /c > /listed && echo two >> /c/f
RUN --mount=type=cache,id=parts,target=/c cp /c/etc/f /seen`,
    );
    expect(["/listed", "/seen"].map(textOf)).toEqual(["f", "one\ntwo"]);
  });

  davitTest("a missing source of a cache mount is made, for the mount's owner", async () => {
    const { textOf } = await imageOf(
      "buildx",
      `FROM busybox
RUN --mount=type=cache,id=made,source=a/b,uid=3,mode=0750,target=/c touch /c/f
RUN --mount=type=cache,id=made,target=/c echo $(stat -c '%u %a' /c /c/a/b) /c/a/b/* > /seen`,
    );
    expect(textOf("/seen")).toBe("0 755 3 750 /c/a/b/f");
    expect(readdirSync(`${engine.dataRoot}/mounts`)).toEqual([]);
  });

  test("an owner that the image lacks is root", async () => {
    const { ownerOf } = await imageOf(
      "buildx",
      `FROM scratch AS bare
COPY --chown=root:root file /root-root
COPY --chown=9:root file /9-root
FROM busybox
${ACCOUNTS}
COPY --from=bare / /
COPY --chown=app file /app
COPY --chown=ghost:app file /ghost
USER ghost
WORKDIR /made`,
    );
    expect(["/root-root", "/9-root", "/app", "/ghost", "/made"].map(ownerOf)).toEqual([
      "0:0",
      "9:0",
      "5:6",
      "0:7",
      "0:0",
    ]);
  });
});

describe("the classic builder's rules", () => {
  test("ENV beats ARG, an ARG ends with its stage, and none is predefined", async () => {
    const { textOf, document } = await imageOf(
      "classic",
      `FROM busybox AS first
ARG EARLIER=inherited
FROM first
ENV MODE=env
ARG MODE
ARG TARGETARCH
ARG TOKEN=default
RUN echo $MODE $TOKEN $EARLIER $TARGETARCH > /seen
CMD x`,
      "--build-arg=MODE=arg",
      "--build-arg=TOKEN=given",
    );
    expect(textOf("/seen")).toBe("env given");
    const history = document.history.map(({ created_by }) => created_by).join("\n");
    expect(history).toMatch(/ARG MODE\n.*ARG TOKEN=default\n.*\|1 TOKEN=given /s);
    expect(document.config.ArgsEscaped).toBeUndefined();
  });

  test("RUN has the volumes, WORKDIR is root's, and an owner's name is its group's too", async () => {
    const { textOf, ownerOf } = await imageOf(
      "classic",
      `FROM busybox
${ACCOUNTS} && mkdir /old && echo kept > /old/file && chown app /old
VOLUME /old /new
RUN echo lost | tee /new/file >> /old/file && echo $(stat -c %u /old; cat /old/file) > /seen
COPY --chown=app file /app
USER app
WORKDIR /made`,
    );
    expect(["/seen", "/old/file", "/new", "/new/file"].map(textOf)).toEqual(["5 kept lost", "kept", "", undefined]);
    expect(["/app", "/made"].map(ownerOf)).toEqual(["5:7", "0:0"]);
  });

  davitTest("--rm=false warns once that it keeps nothing, unless --force-rm overrides it", async () => {
    const context = contextOf({ Dockerfile: "FROM busybox\nRUN true\nRUN true" });
    const warningsOf = async (...flags) =>
      (await build(engine, "classic", ["--no-cache", ...flags, context])).text.match(/\[Warning\] rm=false/g);
    expect(await warningsOf("--rm=false")).toHaveLength(1);
    expect(await warningsOf("--rm=false", "--force-rm")).toBeNull();
  });

  test("wildcards must match something", async () => {
    const context = contextOf({ Dockerfile: "FROM scratch\nCOPY none* Docker* /\nCOPY none* /" });
    expect((await tryBuild(engine, "classic", [context])).text).toMatch(/Step 3.*no source files were specified/s);
  });

  test("every stage up to the target is built, and reported as an image", async () => {
    const Dockerfile = ["unneeded", "base"].map((name) => `FROM busybox AS ${name}\nLABEL stage=${name}\n`).join("");
    const context = contextOf({ Dockerfile: `${Dockerfile}FROM base AS last\nLABEL stage=last\nFROM nowhere` });
    const body = execFileSync("tar", ["-C", context, "-c", "."]);
    const reply = await engine.api.post("/build?target=last", body, { "content-type": "application/x-tar" });
    const ids = messagesOf(reply).flatMap(({ aux }) => aux?.ID ?? []);
    expect(await engine.docker("inspect", "-f", "{{.Config.Labels.stage}}", ...ids)).toBe("unneeded\nbase\nlast");
  });

  test("RUN can join a container's network", async () => {
    const id = await engine.run(["sleep", "1000"]);
    const namespace = await engine.docker("exec", id, "readlink", "/proc/self/ns/net");
    const Dockerfile = "FROM busybox\nRUN readlink /proc/self/ns/net > /seen";
    expect((await imageOf("classic", Dockerfile, `--network=container:${id}`)).textOf("/seen")).toBe(namespace);
    const missing = await tryBuild(engine, "classic", [
      "--no-cache",
      "--network=container:none",
      contextOf({ Dockerfile }),
    ]);
    expect(missing.text).toContain("No such container: none");
  });
});
