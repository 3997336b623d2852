import { expect, test } from "vitest";
import { build, contextOf, describeFiles, entriesOf, readImage } from "../../support/builds.ts";
import { useEngine } from "../../support/engine.ts";

const engine = useEngine({ buildx: true });

const SOURCES = `mkdir -p src/sub/empty nothing; echo one >src/file; ln src/file src/sub/twin; ln -s file src/link
  seq 200000 >src/large; : >src/blank; chmod 4750 src/file; chmod 2770 src/sub; echo two >src/sub/plain`;
const BELOW = `RUN mkdir -p /t/full/sub /t/vacant /t/cleared/sub && echo old >/t/full/file && echo kept >/t/full/sub/kept \\
  && echo gone >/t/cleared/sub/gone && chown 5:6 /t /t/vacant && chmod 2750 /t/vacant && ln -s vacant /t/link
RUN rm -r /t/cleared/sub`;
const described = (files) => describeFiles(files.entries().filter(([path]) => /^\/t(\/|$)/.test(path)));

/** The second source is empty, and only keeps the builder from writing the layer as it copies. */
test.for([
  ["", "/t/new/deeper"],
  ["", "/t/full"],
  ["", "/t/link"],
  ["", "/t/cleared"],
  ["--chown=7:8 --chmod=640 --exclude=blank", "/t/new"],
])(
  "COPY %s of one folder to %s gives containers and its layer the same files as any other copy",
  async ([flags, to]) => {
    const views = [];
    for (const sources of ["src", "src nothing"]) {
      const Dockerfile = `FROM busybox\n${BELOW}\nCOPY ${flags} ${sources} ${to}/`;
      const { id } = await build(engine, "buildx", [contextOf({ Dockerfile }, SOURCES)]);
      const exported = await entriesOf((await engine.tryDocker(["export", await engine.docker("create", id)])).bytes);
      const unlinked = (entry) => (entry.type === "link" ? exported.get(`/${entry.linkname}`) : entry);
      views.push(
        described((await readImage(engine, id)).files),
        described(new Map(exported.entries().map(([path, entry]) => [path, unlinked(entry)]))),
      );
    }
    expect(views[0].join("\n")).toContain("/sub/plain file");
    expect(views).toEqual(views.map(() => views.at(-1)));
  },
);
