/** The library. All that this file exports is public: see docs/reference/embedding.md. */

import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import type { GraphQLSchema } from 'graphql';
import type { Identity } from './auth/identity.js';
import { createLog } from './server/stderr-log.js';
import { parseSettings, type Settings, type SettingsInput } from './config/settings.js';
import type { Extension } from './graphql/extension/types.js';
import { openGateway } from './server/gateway.js';
import {
  createOptionChecker,
  rejectOptionsInSettings,
  requireFunctions,
  requirePlugins,
} from './server/library/options.js';
import type { GatewayPlugin, LocalApi } from './server/library/types.js';
import { type HostLogger, logThrough } from './server/library-log.js';

export type { Context, Entry, Extension, Group, Person } from './graphql/extension/types.js';

export { escapeDnValue, escapeFilterValue, parseDn, type ParsedDn } from './server/library/ldap-text.js';
export type { HostContext } from './server/library/types.js';

export type { Identity, SettingsInput as Settings };

export interface GatewayOptions<Extra extends object = object> {
  /** Identifies the caller of each request, before the methods in `auth`. Undefined passes the request on to them. */
  readonly authenticate?: (request: Request) => Identity | undefined | Promise<Identity | undefined>;
  /** Its result is merged into the context of `extend`'s resolvers. Write it before `extend`, for its type to be inferred. */
  readonly context?: (request: Request) => Extra | Promise<Extra>;
  readonly extend?: Extension<NoInfer<Extra>>;
  /** Gets the log lines at `log.level` and above. Without it, they go to standard error. */
  readonly logger?: HostLogger;
  /** Yoga and Envelop plugins. They run after authentication, and within the gateway's limits. */
  readonly plugins?: readonly GatewayPlugin[];
}

export interface Gateway extends LocalApi {
  readonly fetch: {
    /** `peer` is the address at the other end of the socket, which `auth.header` and the rate limits need. */
    // eslint-disable-next-line @typescript-eslint/unified-signatures -- Next.js refuses a handler with `peer?: string`
    (request: Request, peer: string | undefined): Promise<Response>;
    /** As a route handler. A framework's own second argument is ignored. */
    (request: Request): Promise<Response>;
  };
  /** For `http.createServer`, and Express's `app.use`. */
  readonly listener: (request: IncomingMessage, response: ServerResponse) => void;
  /** For `server.on('upgrade')`: serves GraphQL over WebSockets. */
  readonly upgrade: (request: IncomingMessage, socket: Duplex, head: Buffer) => void;
  /** Any GraphQL server can execute it, given a context from `createContext` or `yogaPlugin`. A reload replaces it. */
  readonly schema: GraphQLSchema;
  /** The schema, in the schema definition language. */
  readonly sdl: string;
  /**
   * Reads the secret files, the certificates and the directory's schema again, and drops no request. `settings` replace
   * the earlier ones as a whole. If it rejects, nothing has changed.
   */
  readonly reload: (settings?: SettingsInput) => Promise<void>;
  /** Ends subscriptions, lets the requests in flight finish while new ones get 503, then closes its connections. */
  readonly close: () => Promise<void>;
}

/** Connects to the directory and builds its schema. It reads no settings from the environment or a file. */
export async function createGateway<Extra extends object = object>(
  settings: SettingsInput = {},
  options: GatewayOptions<Extra> = {},
): Promise<Gateway> {
  const { authenticate, context, extend, logger, plugins } = options;
  requireFunctions({ authenticate, context });
  requirePlugins(plugins);
  /** What each set of settings was parsed from, which names the files that it has read. */
  const inputs = new WeakMap<Settings, SettingsInput | undefined>();
  function parse(input: SettingsInput | undefined): Settings {
    rejectOptionsInSettings(input);
    const result = parseSettings(input, { isEmbedded: true, authenticate });
    inputs.set(result, input);
    return result;
  }
  const parsed = parse(settings);
  const log = logger ? logThrough(logger, parsed.log.level) : createLog(parsed.log.level);
  createOptionChecker(log)('createGateway', options);
  // Only the types of the resolvers' context differ, and `context` supplies the difference.
  const gateway = await openGateway(parsed, log, {
    context,
    plugins,
    extend: extend as Extension | undefined,
  });
  const { reload } = gateway;
  return Object.assign(gateway, {
    reload: (next?: SettingsInput) => reload((current) => parse(next ?? inputs.get(current))),
  });
}
