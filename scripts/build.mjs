// Builds the whole package into an empty dist/.
import { bundle } from "./bundle.mjs";

await bundle();
