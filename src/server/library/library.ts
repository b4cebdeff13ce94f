/** Puts together what a gateway offers to the program that embeds it. See docs/internals/library.md. */

import { type GraphQLSchema, printSchema } from 'graphql';
import type { Pipeline } from '../pipeline/types.js';
import { execute, subscribe } from './execute.js';
import { HostContexts } from './host-context.js';
import { HostOperation } from './host-operation.js';
import { createHostSchema } from './host-schema.js';
import { type LocalServices, parseContextOptions } from './local-request.js';
import { createOptionChecker } from './options.js';
import type { ExecuteOptions, LocalApi } from './types.js';
import { WorkTracker } from './work-tracker.js';
import { createYogaPlugin } from './yoga-plugin.js';

interface Library {
  readonly api: LocalApi;
  /** The schema for host servers. It is made on first use. */
  schema(): GraphQLSchema;
  sdl(): string;
  /** Refuses new operations, ends the subscriptions and waits for those in flight. After `timeoutMs` it aborts them. */
  drain(timeoutMs: number): Promise<void>;
}

export function createLibrary(
  parts: Omit<LocalServices, 'tracker'> & { readonly pipeline: Pipeline },
): Library {
  const services = { ...parts, tracker: new WorkTracker() };
  const contexts = new HostContexts();
  const checkOptions = createOptionChecker(parts.log);
  let schema: GraphQLSchema | undefined;
  let sdl: string | undefined;
  return {
    api: {
      // The casts give the results the types that the document claims.
      execute: ((document: unknown, options?: ExecuteOptions) => {
        checkOptions('execute', options);
        return execute(document, options, services);
      }) as LocalApi['execute'],
      subscribe: ((document: unknown, options?: ExecuteOptions) => {
        checkOptions('subscribe', options);
        return subscribe(document, options, services);
      }) as LocalApi['subscribe'],
      async createContext(options) {
        checkOptions('createContext', options);
        const call = parseContextOptions(options, 'createContext');
        const operation = new HostOperation(call, services);
        try {
          await operation.request().open();
        } catch (error) {
          call.signal?.throwIfAborted();
          throw operation.toHostError(error);
        }
        return contexts.create(operation);
      },
      yogaPlugin(options) {
        checkOptions('yogaPlugin', options);
        return createYogaPlugin(options, contexts, services);
      },
    },
    schema: () => (schema ??= createHostSchema(parts.runtime.schema, contexts)),
    sdl: () => (sdl ??= printSchema(parts.runtime.schema)),
    drain: (timeoutMs) => services.tracker.drain(timeoutMs),
  };
}
