import { parseSettings, type SettingsInput } from '../../src/config/settings.js';
import { openGateway, createGatewayServer } from '../../src/server/gateway.js';
import { listen } from '../../src/server/listen.js';
import type { GatewayRuntime } from '../../src/server/runtime.js';
import { type LogLine, recordingLog } from './log.js';

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- each test knows the shape that it asked for
type Json = any;

/** One empty plugin turns the fast path off. The `standard-path` project of vitest.config.ts asks for it. */
export const PLUGINS = process.env.TEST_STANDARD_PATH ? [{}] : [];

export interface GraphqlResponse {
  data?: Json;
  errors?: { message: string; path?: (string | number)[]; locations?: object[]; extensions: Json }[];
  extensions?: Json;
}

export interface Client {
  /** Ends in /graphql. */
  url: string;
  origin: string;
  query(text: string, variables?: object, headers?: Record<string, string>): Promise<GraphqlResponse>;
  /** Throws if the response has errors. */
  data(text: string, variables?: object): Promise<Json>;
}

export interface TestGateway extends Client {
  logs: LogLine[];
  close(): Promise<void>;
}

export function clientOf(origin: string): Client {
  const url = `${origin}/graphql`;
  const query: Client['query'] = async (text, variables, headers) => {
    const response = await fetch(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...headers },
      body: JSON.stringify({ query: text, variables }),
    });
    return (await response.json()) as GraphqlResponse;
  };
  return {
    url,
    origin,
    query,
    async data(text, variables) {
      const { data, errors } = await query(text, variables);
      if (errors) throw new Error(`The query failed: ${JSON.stringify(errors.slice(0, 5), null, 2)}`);
      return data;
    },
  };
}

/** A gateway in this process, on a free port. It serves `runtime` if given, else what the settings name. */
export async function startGateway(
  input: SettingsInput = {},
  runtime?: GatewayRuntime,
): Promise<TestGateway> {
  const settings = parseSettings({ ...input, server: { port: 0, ...input.server } });
  const { log, lines } = recordingLog();
  const gateway = runtime
    ? createGatewayServer(runtime, settings, log, { plugins: PLUGINS })
    : await openGateway(settings, log, { plugins: PLUGINS });
  const { origin, close } = await listen(gateway, settings);
  return { ...clientOf(origin), logs: lines, close };
}

/** The code of the first error. */
export function codeOf(response: GraphqlResponse | null): string | undefined {
  return response?.errors?.[0]?.extensions.code;
}
