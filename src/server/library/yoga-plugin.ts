/** `gateway.yogaPlugin`: gives each operation of a host's Yoga server its `HostContext`. */

import type { ExecutionResult } from 'graphql';
import type { Plugin, YogaInitialContext } from 'graphql-yoga';
import { type Identity, parseIdentity } from '../../auth/identity.js';
import type { HostContexts } from './host-context.js';
import { HostOperation } from './host-operation.js';
import type { LocalServices } from './local-request.js';
import type { HostContext, YogaPluginOptions } from './types.js';

/** Adds the operation's warnings after any that the host has listed under the same key. */
function withWarnings(result: ExecutionResult, operation: HostOperation): ExecutionResult {
  const warnings = operation.warnings();
  if (warnings.length === 0) return result;
  const listed: unknown[] = [result.extensions?.warnings ?? []].flat();
  return { ...result, extensions: { ...result.extensions, warnings: [...listed, ...warnings] } };
}

export function createYogaPlugin<Context>(
  options: YogaPluginOptions<Context> | undefined,
  contexts: HostContexts,
  currentServices: () => LocalServices,
): Plugin<HostContext> {
  const as = options?.as;
  if (typeof as !== 'function') {
    throw new TypeError(
      `The option "as" of yogaPlugin must be a function from Yoga's context to an identity.`,
    );
  }

  /** The context is complete by the time an operation executes, whatever the order of the host's plugins. */
  const startOperation = (context: unknown, extendContext: (added: HostContext) => void): HostOperation => {
    const identity = async (): Promise<Identity> =>
      parseIdentity(await as(context as Context), 'What the option "as" of yogaPlugin returns');
    // An operation that came over a WebSocket may have no request, or one from node:http.
    const { request: given } = context as Partial<YogaInitialContext>;
    const request =
      typeof (given as Partial<Request> | undefined)?.headers?.get === 'function' ? given : undefined;
    const call = {
      identity,
      request,
      // PERF: Yoga makes a request's signal on first use.
      get signal() {
        return request?.signal;
      },
    };
    const operation = new HostOperation(call, currentServices);
    extendContext(contexts.create(operation));
    return operation;
  };

  return {
    onExecute({ args, extendContext }) {
      const operation = startOperation(args.contextValue, extendContext);
      return {
        onExecuteDone({ result, setResult }) {
          if (Symbol.asyncIterator in result) {
            // With @defer or @stream, the operation goes on after its first result.
            return {
              onNext: (next) => next.setResult(withWarnings(next.result, operation)),
              onEnd: () => operation.end(),
            };
          }
          setResult(withWarnings(result, operation));
          operation.end();
          return undefined;
        },
      };
    },

    onSubscribe({ args, extendContext }) {
      const operation = startOperation(args.contextValue, extendContext);
      return {
        onSubscribeResult({ result }) {
          if (!(Symbol.asyncIterator in result)) {
            operation.end();
            return undefined;
          }
          operation.resetForNextEvent();
          return {
            onNext(next) {
              next.setResult(withWarnings(next.result, operation));
              operation.resetForNextEvent();
            },
            onEnd: () => operation.end(),
          };
        },
      };
    },
  };
}
