import { writeFileSync } from "node:fs";
import { filtersQuery } from "../../../../support/api-client.ts";
import { HUB } from "../../../../support/hub.ts";
import { pushImage } from "../../../../support/publishing.ts";
import { layerOf } from "../../../../support/stand-in-images.ts";

const TAR = { "content-type": "application/x-tar" };
const ANONYMOUS = { "x-registry-auth": Buffer.from("{}").toString("base64") };
const folderWith = (name, text) => layerOf((root) => writeFileSync(`${root}/${name}`, text));
const SMALL = `${HUB}/small`;

async function travels(ask) {
  const config = { Labels: { a: "b" }, ExposedPorts: { "80/tcp": {} }, Volumes: { "/data": {} }, User: "1" };
  await pushImage(HUB, "small", { config, layers: [folderWith("small", "small")] });
  await ask(`POST /images/create?fromImage=${SMALL}&tag=latest`);
  await ask(`POST /images/create?fromImage=${SMALL}&tag=latest again`);
  await ask(`POST /images/create?fromImage=${SMALL}&tag=missing`);
  await ask("POST /images/create?fromImage=UPPER");
  await ask(`GET /distribution/${SMALL}/json`);
  await ask(`GET /distribution/${SMALL}:missing/json`);
  await ask(`GET /images/${SMALL}/json`);
  await ask("GET /images/busybox/json");
  await ask("GET /images/busybox/json?manifests=1");
  await ask("GET /images/busybox/history");
  await ask("GET /images/json");
  await ask("GET /images/json?digests=1&shared-size=1&manifests=1");
  await ask(`GET /images/json?${filtersQuery({ reference: ["nothing"] })}`);
  await ask(`GET /images/json?${filtersQuery({ nothing: ["a"] })}`);
  await ask(`POST /images/${SMALL}/tag?repo=${SMALL}&tag=copy`);
  await ask("POST /images/busybox/tag?repo=UPPER");
  await ask("POST /images/busybox/tag");
  await ask(`POST /images/${SMALL}/push?tag=copy`, undefined, ANONYMOUS);
  await ask(`POST /images/${HUB}/missing/push`, undefined, ANONYMOUS);
  await ask(`GET /images/search?term=${HUB}/small`);
  await ask(`GET /images/search?term=${HUB}/small&limit=1000`);

  await ask(`GET /images/get?names=${SMALL}`);
  const { bytes } = await ask(`GET /images/${SMALL}:latest/get`);
  await ask(`DELETE /images/${SMALL}:copy`);
  await ask(`DELETE /images/${SMALL}`);
  await ask("POST /images/load", bytes, TAR);
  await ask(`DELETE /images/${SMALL} loaded`);
  await ask("POST /images/load?quiet=0", bytes, TAR);
  await ask("POST /images/load not-tar", Buffer.from("text"), TAR);
  await ask(`DELETE /images/${SMALL} reloaded`);
}

async function isMade(ask, engine) {
  await ask("POST /images/create?fromSrc=-&repo=imported&changes=CMD%20true", folderWith("file", "text"), TAR);
  await ask("GET /images/imported/json");
  await ask("GET /images/imported/history");
  await ask("DELETE /images/imported");

  const container = await engine.create(["true"]);
  await ask(`POST /commit?container=${container}&repo=committed&author=me&comment=why`, { Env: ["A=b"] });
  await ask("GET /images/committed/json");
  await ask("DELETE /images/committed");
  await ask(`POST /commit?container=${container} unnamed`);
  await ask(`GET /images/json?${filtersQuery({ dangling: ["true"] })}`);
  await ask("DELETE /images/busybox in-use");
  await ask("POST /commit?container=missing");
  await engine.api.delete(`/containers/${container}`);
  await ask("POST /images/prune");
  await ask("POST /images/prune again");

  const build = (what, text) => ask(`POST /build?t=built&forcerm=1 ${what}`, folderWith("Dockerfile", text), TAR);
  await build("good", "FROM busybox\nLABEL a=b\nCOPY Dockerfile /\n");
  await ask("GET /images/built/json");
  await build("failing", "FROM busybox\nRUN exit 4\n");
  await build("misspelt", "FORM busybox\n");
  await ask("POST /build no-dockerfile", folderWith("other", ""), TAR);
  await ask("DELETE /images/built");
  await engine.api.post("/build/prune?all=1");
  await ask("POST /build/prune");
  await ask("POST /session");
}

export const images = {
  covers: ["Image", "Distribution", "Session"],
  async tell(ask, engine) {
    await travels(ask);
    await isMade(ask, engine);
    for (const read of ["json", "history", "get"]) await ask(`GET /images/missing/${read}`);
    await ask("POST /images/missing/tag?repo=other");
    await ask("DELETE /images/missing");
  },
};
