import { createHash } from 'node:crypto';
import type { Logger } from 'pino';
import { messageOf } from '../../ldap/errors.js';
import type { Route } from '../http/exchange.js';
import type { Limits } from '../execution/limits.js';
import { inTime } from '../execution/runner.js';
import type { Stack } from '../stack.js';
import { assetFolder } from './assets.js';

// Monaco writes its own styles, and the bundle holds its fonts and icons as data: URLs.
const POLICY =
  "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; font-src data:; base-uri 'none'; frame-ancestors 'none'";

const ICON = encodeURIComponent(
  '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16" fill="#d60590" stroke="#d60590"><path fill="none" d="M3 13 8 3l5 10"/><circle cx="8" cy="3" r="2"/><circle cx="3" cy="13" r="2"/><circle cx="13" cy="13" r="2"/></svg>',
);

const FALLBACK_TAB = { query: 'query Directory {\n  directory {\n    vendor\n    baseDns\n  }\n}\n' };

function render(tabs: readonly { query: string }[], assets: string): string {
  const storageKey = createHash('sha256').update(JSON.stringify(tabs)).digest('hex').slice(0, 12);
  // The examples quote the directory, where a name may hold "</script>" or "<!--".
  const json = JSON.stringify({ tabs, storageKey }).replaceAll('<', '\\u003c');
  return `<!doctype html>
<html lang="en">
  <head>
    <meta charset="utf-8" />
    <meta name="viewport" content="width=device-width, initial-scale=1" />
    <title>dirgraph</title>
    <link rel="icon" href="data:image/svg+xml,${ICON}" />
    <link rel="stylesheet" href="${assets}graphiql.css" />
  </head>
  <body>
    <noscript>GraphiQL needs JavaScript.</noscript>
    <div id="root"></div>
    <script type="application/json" id="examples">${json}</script>
    <script src="${assets}graphiql.js"></script>
    <script src="${assets}start.js"></script>
  </body>
</html>
`;
}

export function pageRoute(stack: Stack, limits: Limits, log: Logger): Route {
  return async ({ controller }) => {
    // The schema can still be browsed while the directory is down.
    const examples = await inTime(stack.examples(), controller, limits).catch((error: unknown) => {
      log.warn(`GraphiQL opens without its examples: ${messageOf(error)}`);
      return [];
    });
    const tabs = examples.map(({ query }) => ({ query }));
    return {
      status: 200,
      headers: {
        'content-type': 'text/html; charset=utf-8',
        'cache-control': 'no-store',
        'content-security-policy': POLICY,
        'x-content-type-options': 'nosniff',
      },
      body: render(tabs.length > 0 ? tabs : [FALLBACK_TAB], await assetFolder()),
    };
  };
}
