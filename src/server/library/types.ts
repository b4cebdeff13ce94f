/**
 * The public types of running operations from a program. They refer to none of the gateway's own classes, and to none
 * of Yoga's types, whose declarations compile only with `skipLibCheck`.
 */

import type { TypedDocumentNode } from '@graphql-typed-document-node/core';
import type { ExecutionResult } from 'graphql';
import type { Identity } from '../../auth/identity.js';
import type { Directory } from '../../graphql/extension/types.js';

export interface ContextOptions {
  readonly as: Identity;
  /** Aborts the work that is in flight, and ends a subscription. */
  readonly signal?: AbortSignal | undefined;
  /** What the `context` option and an extension's `header` are given. It does not identify the caller. */
  readonly request?: Request | undefined;
}

/** `variables` is required if the document's type has a required variable. */
export type ExecuteOptions<Variables = Record<string, unknown>> = ContextOptions & {
  readonly operationName?: string | null | undefined;
} & (Record<string, never> extends Variables
    ? { readonly variables?: Variables | null | undefined }
    : { readonly variables: Variables });

/** What a host server's context must hold in order to execute `gateway.schema`. */
export interface HostContext {
  readonly dirgraph: {
    /** For the host's own resolvers. It shares its batches and limits with the fields of `gateway.schema`. */
    readonly directory: Directory;
    /** The operation's warnings so far. `yogaPlugin` sends them as `extensions.warnings`. */
    warnings(): { readonly code: string; readonly message: string; readonly dn?: string }[];
  };
}

/** A Yoga or Envelop plugin. To have the hooks of an inline one typed, write `satisfies Plugin` with Yoga's type. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- lets an inline hook compile with no annotation
export type GatewayPlugin = Readonly<Record<string, (payload: any) => unknown>> | object;

export interface YogaPluginOptions<Context> {
  /** Called when an operation first needs the directory, and again for each event of a subscription. */
  readonly as: (context: Context) => Identity | Promise<Identity>;
}

/** The part of a gateway that runs operations with no HTTP request to it. */
export interface LocalApi {
  /** Runs a query or a mutation. Its errors are in the result; it rejects only for misuse, `signal` or `close()`. */
  readonly execute: <Data = Record<string, unknown>, Variables = Record<string, unknown>>(
    document: string | TypedDocumentNode<Data, Variables>,
    options: ExecuteOptions<NoInfer<Variables>>,
  ) => Promise<ExecutionResult<Data>>;
  /** Starts a subscription. If it fails, at the start or later, its last result has `errors` and no `data`. */
  readonly subscribe: <Data = Record<string, unknown>, Variables = Record<string, unknown>>(
    document: string | TypedDocumentNode<Data, Variables>,
    options: ExecuteOptions<NoInfer<Variables>>,
  ) => Promise<AsyncIterableIterator<ExecutionResult<Data>>>;
  /** Spread the result into the context of one operation, so that any GraphQL server can execute `schema`. */
  readonly createContext: (options: ContextOptions) => Promise<HostContext>;
  /** Gives each operation of a Yoga server a `HostContext`, and adds `extensions.warnings` to its result. */
  readonly yogaPlugin: <Context = { readonly request: Request }>(
    options: YogaPluginOptions<Context>,
  ) => object;
}
