import { startServer } from "../support/server.ts";
import { describeConformance } from "./suite.ts";

describeConformance("Bun", () => startServer());
