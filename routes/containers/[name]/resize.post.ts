import { ContainerParams, NoSuchContainer, ResizeQuery } from "#core/api/container-params";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "ContainerResize",
  summary: "Resize a container's terminal",
  description: "For a running container with `Tty`. Its foreground process gets SIGWINCH.",
  params: ContainerParams,
  query: ResizeQuery,
  responses: { 200: "Resized", 404: NoSuchContainer, 409: "Not running" },
  async handle({ params, query }, { containers }) {
    await containers.resize(params.name, query.h, query.w);
    return { status: 200 };
  },
});
