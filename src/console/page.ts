import { VERSION } from "../base/version.ts";
import { SCRIPT, SCRIPT_SHA256, STYLE, STYLE_SHA256 } from "./bundle.ts";

const ICON =
  "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 32 32' stroke='#12907f' stroke-width='4.5' " +
  "stroke-linecap='round'><path d='M6 6v20M13 14v12M20 19v7M27 23v3'/></svg>";

/** Only the bundle may run, it may call only this server, and no text can be turned into markup. */
const POLICY = [
  "default-src 'none'",
  `script-src 'sha256-${SCRIPT_SHA256}'`,
  `style-src 'sha256-${STYLE_SHA256}'`,
  "connect-src 'self'",
  "img-src data:",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join("; ");

function pageText(isGenerated: boolean): string {
  return `<!doctype html>
<html lang="en"${isGenerated ? " data-generated" : ""}>
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>ebbdb</title>
<link rel="icon" href="data:image/svg+xml,${encodeURIComponent(ICON)}">
<style>${STYLE}</style>
</head>
<body>
<noscript>The ebbdb console needs JavaScript. The API is described in openapi.json.</noscript>
<div id="console"></div>
<script type="module">${SCRIPT}</script>
</body>
</html>
`;
}

/**
 * Answers with the console. It is one document with its script and style inside, because a handler that is mounted
 * under a prefix cannot tell `/db` from `/db/`, and a relative link would be wrong under one of them.
 */
export function pageResponse(request: Request, isGenerated: boolean): Response {
  const etag = `"${VERSION}-${SCRIPT_SHA256.slice(0, 16)}${STYLE_SHA256.slice(0, 16)}${Number(isGenerated)}"`;
  const headers = {
    "content-type": "text/html; charset=utf-8",
    "content-security-policy": POLICY,
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cache-control": "no-cache",
    etag,
  };
  if (request.headers.get("if-none-match")?.includes(etag)) return new Response(null, { status: 304, headers });
  return new Response(pageText(isGenerated), { headers });
}
