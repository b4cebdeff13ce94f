import { OPERATOR } from '../auth/caller.js';
import { hasServer } from '../config/addresses.js';
import { decodeText } from '../config/read-text.js';
import { isMap } from '../config/layer.js';
import { SetupError } from '../common/errors.js';
import { WRITES_IN_MEMORY } from '../directory/ldif/ldif-source.js';
import { originOf } from '../server/http/hosts.js';
import { bodyTooLarge, readUpTo } from '../server/pipeline/limits.js';
import { createPipeline } from '../server/pipeline/pipeline.js';
import type { GraphQLParams, GraphQLResponse } from '../server/pipeline/types.js';
import { createRuntime } from '../server/runtime.js';
import type { Setup } from './set-up.js';

export interface QueryOptions {
  readonly variables?: string;
  readonly operationName?: string;
  readonly explain?: boolean;
  readonly fresh?: boolean;
}

const NO_SUBSCRIPTIONS = {
  message: 'dirgraph query prints one response. Send a subscription to dirgraph serve.',
  extensions: { code: 'BAD_USER_INPUT' },
};

function parseVariables(json = '{}'): Record<string, unknown> {
  let variables: unknown;
  try {
    variables = JSON.parse(json);
  } catch {
    // The error from JSON.parse would quote the text, and the one below is more helpful.
  }
  if (isMap(variables)) return variables;
  throw new SetupError(`--variables takes a JSON object, such as '{"uid": "ada"}'.`);
}

async function runOperation(
  params: GraphQLParams,
  options: QueryOptions,
  { settings, log }: Setup,
): Promise<GraphQLResponse> {
  const { publicUrl, port } = settings.server;
  const runtime = await createRuntime(settings, log);
  // The source logs this at `info`, which this command hides by default.
  if (settings.writes && !hasServer(settings.ldap) && !log.isLevelEnabled('info')) log.warn(WRITES_IN_MEMORY);
  try {
    const pipeline = createPipeline(runtime, settings, log);
    const result = await pipeline({
      params,
      caller: OPERATOR,
      isLocal: true,
      explain: options.explain ?? false,
      fresh: options.fresh ?? false,
      origin: publicUrl ?? originOf(settings.server, port),
      controller: new AbortController(),
      unsupportedOperations: { subscription: NO_SUBSCRIPTIONS },
    });
    // Only a subscription returns a stream, and those are refused above.
    return result as GraphQLResponse;
  } finally {
    await runtime.close();
  }
}

/** Resolves to whether the response is free of errors. */
export async function runQuery(text: string, options: QueryOptions, setup: Setup): Promise<boolean> {
  const { limits } = setup.settings;
  const variables = parseVariables(options.variables);
  const maxQueryBytes = limits.body - Buffer.byteLength(options.variables ?? '');
  const bytes = await readUpTo(text === '-' ? process.stdin : [Buffer.from(text)], maxQueryBytes);
  let response: GraphQLResponse;
  if (bytes === undefined) {
    const { message, extensions } = bodyTooLarge(limits);
    response = { errors: [{ message, extensions }] };
  } else {
    const query = decodeText(bytes, 'the query');
    response = await runOperation({ query, variables, operationName: options.operationName }, options, setup);
  }
  process.stdout.write(`${JSON.stringify(response, null, 2)}\n`);
  return response.errors === undefined;
}
