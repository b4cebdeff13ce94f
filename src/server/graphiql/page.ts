/** The GraphiQL page, with example queries for the directory as the caller sees it. */
import type { Logger } from 'pino';
import type { Caller } from '../../auth/caller.js';
import { sha256 } from '../../common/digest.js';
import type { Settings } from '../../config/settings.js';
import { DirgraphError, messageOf } from '../../common/errors.js';
import type { ServerInfo } from '../../directory/source.js';
import { publicOperation } from '../../graphql/shaping/public-operation.js';
import { authenticate } from '../http/authenticate.js';
import type { HttpRequest, RouteHandler } from '../http/types.js';
import { credentialsOf } from '../http/forwarded.js';
import { withTimeout } from '../pipeline/timeout.js';
import type { GatewayRuntime } from '../runtime.js';
import { assetFolder } from './assets.js';
import { sessionOperations, type SessionOperations, signInForm } from './sign-in.js';
import { STYLE } from './style.js';

// Monaco writes its own styles, and the bundle holds its fonts and icons as data: URLs.
const CONTENT_SECURITY_POLICY =
  "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; font-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

const ICON = encodeURIComponent(
  '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16" fill="#d60590" stroke="#d60590"><path fill="none" d="M3 13 8 3l5 10"/><circle cx="8" cy="3" r="2"/><circle cx="3" cy="13" r="2"/><circle cx="13" cy="13" r="2"/></svg>',
);

const FALLBACK_QUERY = 'query Directory {\n  directory {\n    vendor\n    baseDns\n  }\n}\n';

/**
 * Names the browser's saved tabs. Each caller and each directory has its own, so that another directory that was served
 * on this port does not hide the examples. It does not change when an entry does, even the caller's own.
 */
function storageKeyOf({ baseDns }: ServerInfo, { kind, entryId, key }: Caller): string {
  const owner = [baseDns.map((dn) => dn.storedKey), kind, kind === 'anonymous' ? '' : (entryId ?? key)];
  return sha256(JSON.stringify(owner)).toString('hex').slice(0, 24);
}

/** `state` is what the start script reads. */
function render(
  state: {
    tabs: readonly { query: string }[];
    isAllowed: boolean;
    isSignedIn: boolean;
    username: string | null;
    storageKey: string;
    session: SessionOperations;
  },
  form: string,
  assets: string,
): string {
  // The examples quote the directory, where a name may hold "</script>" or "<!--".
  const json = JSON.stringify(state).replaceAll('<', '\\u003c');
  return `<!doctype html>
<html lang="en">
  <head>
    <meta charset="utf-8" />
    <meta name="viewport" content="width=device-width, initial-scale=1" />
    <title>dirgraph</title>
    <link rel="icon" href="data:image/svg+xml,${ICON}" />
    <link rel="stylesheet" href="${assets}graphiql.css" />
    <style>${STYLE}</style>
  </head>
  <body>
    <noscript>GraphiQL needs JavaScript.</noscript>
    <div id="root"></div>
    <div id="corner"><output id="status"></output><button id="session" hidden></button></div>${form}
    <script type="application/json" id="examples">${json}</script>
    <script src="${assets}graphiql.js"></script>
    <script src="${assets}start.js"></script>
  </body>
</html>
`;
}

export function pageRoute(runtime: GatewayRuntime, settings: Settings, log: Logger): RouteHandler {
  const { authenticator, schema } = runtime;
  const session = sessionOperations(schema);
  const form = signInForm(settings, session);
  const fallbackTab = { query: publicOperation(schema, FALLBACK_QUERY) ?? '{\n  __typename\n}\n' };

  /** Undefined for a caller who is not allowed. They still get the page, so that they can sign in. */
  async function authenticateVisitor(request: HttpRequest): Promise<Caller | undefined> {
    try {
      const caller = await authenticate(request, credentialsOf(request, settings.server), authenticator);
      return authenticator.isAllowed(caller) ? caller : undefined;
    } catch (error) {
      if (error instanceof DirgraphError) return undefined;
      throw error;
    }
  }

  async function loadTabs(caller: Caller, { controller }: HttpRequest): Promise<{ query: string }[]> {
    try {
      const examples = await withTimeout(runtime.loadExamples(caller), controller, settings.limits);
      return examples
        .flatMap(({ query }) => publicOperation(schema, query) ?? [])
        .map((query) => ({ query }));
    } catch (error) {
      // The schema can still be browsed while the directory is down.
      log.warn(`GraphiQL opens without its examples: ${messageOf(error)}`);
      return [];
    }
  }

  return async (request) => {
    const caller = await authenticateVisitor(request);
    const tabs = caller ? await loadTabs(caller, request) : [];
    const state = {
      tabs: tabs.length > 0 ? tabs : [fallbackTab],
      session,
      isAllowed: caller !== undefined,
      isSignedIn: caller !== undefined && caller.kind !== 'anonymous',
      username: caller?.username ?? null,
      storageKey: caller ? storageKeyOf(runtime.serverInfo, caller) : '',
    };
    return {
      status: 200,
      headers: {
        'content-type': 'text/html; charset=utf-8',
        'cache-control': 'no-store',
        'content-security-policy': CONTENT_SECURITY_POLICY,
        'x-content-type-options': 'nosniff',
      },
      body: render(state, form, await assetFolder()),
    };
  };
}
