export type { ImageHolder, ImageSource, ImageSource as Images, Platform, RunnableImage } from "./contract.ts";
