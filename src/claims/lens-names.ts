/** Every lens. The console and the command line list them, without loading the schemas that use them. */
export const LENSES = ["recency", "consensus", "authority", "learned", "skeptic"] as const;
