/** Puts together what a gateway offers to the program that embeds it. See docs/internals/library.md. */

import { type GraphQLSchema, printSchema } from 'graphql';
import type { Pipeline } from '../pipeline/types.js';
import type { ReloadListeners } from '../reload/reload-listeners.js';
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

type LibraryParts = Omit<LocalServices, 'tracker' | 'reloadListeners'> & { readonly pipeline: Pipeline };

/** `currentParts` gives those of the current generation. */
export function createLibrary(currentParts: () => LibraryParts, reloadListeners: ReloadListeners): Library {
  const tracker = new WorkTracker();
  let services = { ...currentParts(), tracker, reloadListeners };
  const currentServices = (): LocalServices => services;
  const contexts = new HostContexts();
  const checkOptions = createOptionChecker(services.log);
  let schema: GraphQLSchema | undefined;
  let sdl: string | undefined;
  reloadListeners.add(() => {
    services = { ...currentParts(), tracker, reloadListeners };
    schema = sdl = undefined;
  });
  return {
    api: {
      // The casts give the results the types that the document claims.
      execute: ((document: unknown, options?: ExecuteOptions) => {
        checkOptions('execute', options);
        return services.inFlight.track(execute(document, options, services));
      }) as LocalApi['execute'],
      subscribe: ((document: unknown, options?: ExecuteOptions) => {
        checkOptions('subscribe', options);
        return services.inFlight.track(subscribe(document, options, services));
      }) as LocalApi['subscribe'],
      async createContext(options) {
        checkOptions('createContext', options);
        const call = parseContextOptions(options, 'createContext');
        const operation = new HostOperation(call, currentServices);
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
        return createYogaPlugin(options, contexts, currentServices);
      },
    },
    schema: () => (schema ??= createHostSchema(services.runtime.schema, contexts)),
    sdl: () => (sdl ??= printSchema(services.runtime.schema)),
    drain: (timeoutMs) => tracker.drain(timeoutMs),
  };
}
