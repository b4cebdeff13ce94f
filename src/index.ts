/** The library. All that this file exports is public: see docs/reference/embedding.md. */

import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import type { GraphQLSchema } from 'graphql';
import { createLog } from './server/stderr-log.js';
import { parseSettings, type SettingsInput } from './config/settings.js';
import type { Extension } from './graphql/extension/types.js';
import { openGateway } from './server/gateway.js';
import { requireAuthWhenEmbedded } from './server/http/hosts.js';
import { type HostLogger, logThrough } from './server/library-log.js';

export type { Context, Entry, Extension, Group, Person } from './graphql/extension/types.js';

export type { Identity } from './auth/identity.js';
export type { SettingsInput as Settings };

export interface GatewayOptions {
  readonly extend?: Extension;
  /** Gets the log lines at `log.level` and above. Without it, they go to standard error. */
  readonly logger?: HostLogger;
}

export interface Gateway {
  /** `peer` is the address at the other end of the socket, which `auth.header` and the rate limits need. */
  readonly fetch: (request: Request, peer?: string) => Promise<Response>;
  /** For `http.createServer`, and Express's `app.use`. */
  readonly listener: (request: IncomingMessage, response: ServerResponse) => void;
  /** For `server.on('upgrade')`: serves GraphQL over WebSockets. */
  readonly upgrade: (request: IncomingMessage, socket: Duplex, head: Buffer) => void;
  /** For printing, composing and generating code. Operations run through `fetch` or `listener`. */
  readonly schema: GraphQLSchema;
  /** Ends subscriptions, lets the requests in flight finish while new ones get 503, then closes its connections. */
  readonly close: () => Promise<void>;
}

/** Connects to the directory and builds its schema. It reads no settings from the environment or a file. */
export async function createGateway(
  settings: SettingsInput = {},
  { extend, logger }: GatewayOptions = {},
): Promise<Gateway> {
  const parsed = parseSettings(settings);
  requireAuthWhenEmbedded(parsed);
  const { level } = parsed.log;
  return openGateway(parsed, logger ? logThrough(logger, level) : createLog(level), { extend });
}
