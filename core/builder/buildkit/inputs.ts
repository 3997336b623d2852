import { decompressed } from "#core/lib/compression";
import { lazy, unlessAborted } from "#core/lib/concurrency";
import { invalid } from "#core/lib/errors";
import { type ContextCopy, type KeptContexts, temporaryCopy } from "../cache/kept-contexts.ts";
import type { BuildFolder, BuildJob } from "../job.ts";
import { type BuildProgress, type StepProgress, withByteProgress, withProgress } from "../progress.ts";
import { asPattern, type BuildClient, type FileSource, type NamedContext } from "../request.ts";
import { dockerfileNames, readDockerfile, readSmallFile } from "../sources/context-files.ts";
import { parseIgnoreFile } from "../sources/ignore.ts";
import { fetchContext, ROOT, subfolderOf, wholeSource } from "../sources/remote.ts";
import { withoutCredentials } from "../sources/urls.ts";
import { syncFolder } from "./context-sync.ts";
import { layoutContext } from "./oci-layout.ts";
import { type FrontendOptions, isTrue, namedContextsOf, notSupported } from "./options.ts";
import type { BuildKitSession, FolderRequest } from "./session.ts";

const IGNORE_FILE = ".dockerignore";
const UPLOAD_PREFIX = "http://buildkit-session";
/** They travel in headers. With more, the whole folder is taken. */
const MAX_NAMED_PATHS = 2000;

export interface InputDeps {
  job: BuildJob;
  options: FrontendOptions;
  progress: BuildProgress;
  client: BuildClient;
  contexts: KeptContexts;
  /** The session with this ID, or the build's own. */
  session(id?: string): Promise<BuildKitSession>;
  /** What bake has passed as a graph: the result of another target, or part of a remote definition's files. */
  input(name: string): NamedContext | undefined;
}

/** The Dockerfile and the contexts that a buildx request points to. */
export class BuildInputs {
  readonly context: FileSource;
  readonly #deps: InputDeps;
  /** The Dockerfile is looked for here, also if `context` is only a folder of it. */
  readonly #wholeContext: FileSource;
  readonly #fileName: string;
  /** From an ignore file beside the Dockerfile, which wins over the context's. */
  #ownExcludes?: string[];

  constructor(deps: InputDeps) {
    const { options } = deps;
    this.#deps = deps;
    this.#fileName = options.filename || "Dockerfile";
    const elsewhere = options.context
      ? this.#remote(options.context, isTrue(options["build-arg:BUILDKIT_CONTEXT_KEEP_GIT_DIR"]))
      : this.#inputFiles("context");
    this.#wholeContext =
      elsewhere ?? this.#local(options.contextkey || "context", "build context", () => this.#ownExcludes);
    const subfolder = options.contextsubdir;
    this.context = elsewhere && subfolder ? subfolderOf(elsewhere, subfolder, deps.job) : this.#wholeContext;
  }

  async dockerfile(): Promise<{ name: string; bytes: Buffer }> {
    const { options, progress } = this.#deps;
    const name = this.#fileName;
    const isInContext = (options.context || this.#inputFiles("dockerfile")) && !options.dockerfilekey;
    const remote = isInContext ? await this.#wholeContext.open() : undefined;
    return withProgress(progress, `[internal] load build definition from ${name}`, async (task) => {
      const paths = [...dockerfileNames(name), name + IGNORE_FILE].map(asPattern);
      const { tree } =
        remote ?? (await this.#receive({ name: options.dockerfilekey || "dockerfile", paths }, task, "dockerfile"));
      const found = await readDockerfile(tree, name);
      if (!found) throw invalid(`failed to read dockerfile: open ${name}: no such file or directory`);
      const ignoreFile = await readSmallFile(tree, name + IGNORE_FILE);
      this.#ownExcludes = ignoreFile && (await parseIgnoreFile(ignoreFile));
      return found;
    });
  }

  namedContexts(): Map<string, NamedContext> {
    const { job, options, session } = this.#deps;
    const read = (name: string, address: string): NamedContext => {
      const [, scheme, rest = ""] = /^([\w-]+):(?:\/\/)?(.*)$/s.exec(address) ?? [];
      if (scheme === "docker-image") return { image: rest };
      if (scheme === "local") return { files: this.#local(rest, `context ${name}`) };
      if (scheme === "input") {
        const input = this.#deps.input(rest);
        if (!input) throw invalid(`the input ${rest} of the context ${name} is missing`);
        return input;
      }
      if (scheme === "oci-layout") return layoutContext(rest, async (id) => (await session()).store(id, job.signal));
      return { files: this.#remote(address, false) };
    };
    return new Map(namedContextsOf(options).map(([name, address]) => [name, read(name, address)]));
  }

  #inputFiles(name: string): FileSource | undefined {
    const input = this.#deps.input(name);
    if (input && !("files" in input)) throw notSupported(`another build's result as the ${name}`);
    return input?.files;
  }

  /** A folder of the client's. All that the build reads of it is taken in one transfer, into a copy that is kept. */
  #local(name: string, title: string, ownExcludes?: () => string[] | undefined): FileSource {
    const { job, options, progress, contexts } = this.#deps;
    const wanted = Promise.withResolvers<readonly string[]>();
    const excludes = lazy(async () => ownExcludes?.() ?? (await this.#excludesOf(name)));
    const fetch = async () => {
      const relative = (await unlessAborted(wanted.promise, job.signal)).map((path) =>
        path.replace(/^\/|(^|\/)\*\*.*/g, ""),
      );
      const paths = relative.includes("") || relative.length > MAX_NAMED_PATHS ? [] : relative;
      const request = { name, paths, excludes: await excludes() };
      return withProgress(progress, `[internal] load ${title}`, async (task) => {
        const identity = [(await this.#sessionFor(name)).sharedKey, options[`sharedkey:localdir:${name}`]];
        return this.#receive(request, task, name, await contexts.acquire(job, name, identity));
      });
    };
    let fetched: Promise<BuildFolder> | undefined;
    const open = () => {
      fetched ??= job.track(fetch());
      return fetched;
    };
    return {
      keepsOwners: false,
      open,
      excludes,
      willRead(paths) {
        wanted.resolve(paths);
        // A failure is thrown to the step that needs the files.
        if (paths.length > 0) void open();
      },
    };
  }

  #excludesOf(name: string): Promise<string[]> {
    return withProgress(this.#deps.progress, `[internal] load ${IGNORE_FILE}`, async (task) => {
      const { tree } = await this.#receive({ name, paths: [IGNORE_FILE] }, task, "context");
      return parseIgnoreFile((await readSmallFile(tree, IGNORE_FILE)) ?? Buffer.alloc(0));
    });
  }

  #remote(url: string, keepGitDir: boolean): FileSource {
    const { job, progress, client, session } = this.#deps;
    const isUpload = url.startsWith(`${UPLOAD_PREFIX}/`);
    return wholeSource(() =>
      withProgress(
        progress,
        `[internal] load ${isUpload ? "remote build context" : withoutCredentials(url)}`,
        async (task) => {
          if (!isUpload)
            return fetchContext(job, url, { client, progress: task, dockerfileName: this.#fileName, keepGitDir });
          const upload = (await session()).readUpload(url.slice(UPLOAD_PREFIX.length), job.signal);
          return this.#unpack(decompressed(withByteProgress(upload, task, "transferring context:")));
        },
      ),
    );
  }

  async #receive(request: FolderRequest, task: StepProgress, what: string, copy?: ContextCopy): Promise<BuildFolder> {
    const { job } = this.#deps;
    const session = await this.#sessionFor(request.name);
    return syncFolder(
      copy ?? (await temporaryCopy(job)),
      () => session.openFolder(request, job.signal),
      (tar) => withByteProgress(tar, task, `transferring ${what}:`),
    );
  }

  /** Targets of one bake share a session for the folders that they have in common. */
  #sessionFor(folder: string): Promise<BuildKitSession> {
    return this.#deps.session(this.#deps.options[`local-sessionid:${folder}`]);
  }

  async #unpack(tar: AsyncIterable<Uint8Array>): Promise<BuildFolder> {
    const folder = await this.#deps.job.folder();
    await folder.tree.unpack("/", tar, { owner: ROOT });
    return folder;
  }
}
