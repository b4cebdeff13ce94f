import type { PasswordCheck } from '../auth/authenticator.js';
import type { Caller, Credentials } from '../auth/caller.js';
import type { CheckRequest } from '../access/checks.js';
import type { Permissions } from '../access/permissions.js';
import type { DirgraphError } from '../common/errors.js';
import type { MaybePromise } from '../common/maybe-promise.js';
import type { AuditTarget } from '../directory/writer.js';
import type { ChangeLog } from '../graph/changes/change-log.js';
import type { ChangeAccess } from '../graph/changes/visible-changes.js';
import type { Graph } from '../graph/graph.js';
import type { MutationContext } from '../graph/writes/mutation-context.js';
import type { Dn, Scope } from '../ldap/dn.js';
import type { Entry } from '../ldap/entry.js';
import type { AttributeType } from '../ldap/subschema.js';
import type { FieldScheduler } from './field-scheduler.js';

export interface ResolverContext {
  readonly dirgraph: RequestContext;
}

/** What resolvers know of the request, and can do through it. */
export interface RequestContext {
  readonly caller: Caller;
  readonly credentials: Credentials;
  readonly permissions: Permissions;
  /** What the `context` option of `createGateway` returned for this request. */
  readonly extraContext: object | undefined;
  /** The directory as the caller sees it. */
  readonly graph: Graph;
  /** Like `graph`, but it never answers from expired entries. For questions that decide what someone may do. */
  readonly noStaleGraph: Graph;
  /** What is left of `limits.entriesPerRequest`. If it falls below zero, the response is replaced by an error. */
  entryBudget: number;
  /** Decides when this request's fields start. */
  readonly scheduler: FieldScheduler;
  /** Spends the entry budget, and so replaces the response by this error. By default, that of the entry budget. */
  fail(error?: DirgraphError): void;
  /** The URL of a person's photo. Null if they have none. */
  photoUrl(person: Entry): MaybePromise<string | null>;
  /** Whether the caller may see an entry at this DN. Undefined if that depends on its attributes or on the server. */
  isVisibleByDn(dn: Dn): boolean | undefined;
  readonly changeLog: ChangeLog;
  /** The caller's rights, as they apply to the change log. */
  changeAccess(): ChangeAccess;
  /** Makes the rest of the request read from the directory, and not from the cache. */
  bypassCache(): void;
  /** The credentials that identified the caller. Undefined if a program named the caller instead. */
  readonly presentedCredentials: Credentials | undefined;
  /** Identifies the request's caller again. Fails if their credentials are no longer valid. */
  identify(): MaybePromise<Caller>;
  /** A fresh context for the caller that `identify` has just given. Rejects if their session has ended. */
  reauthenticate(caller: Caller): Promise<RequestContext>;
  /** Runs one mutation. Whether or not it succeeds, it is audited and the request's loaders are reset. */
  write<T>(auditTarget: AuditTarget, work: (mutationContext: MutationContext) => Promise<T>): Promise<T>;
  /** Makes a test of whether the rules let the caller write an attribute of this entry. Null if the directory decides. */
  loadWriteTest(entry: Entry): Promise<((type: AttributeType) => boolean) | null>;
  /** Logs in, after changing the password if there is a new one. The rest of the request runs as that user. */
  login(
    username: string,
    password: string,
    newPassword?: string,
  ): Promise<{ token: string; expiresAt: Date }>;
  verifyPassword(username: string, password: string): Promise<PasswordCheck>;
  check(request: CheckRequest): MaybePromise<boolean>;
  logout(): Promise<boolean>;
  flush(dn: Dn | undefined, scope: Scope): Promise<void>;
}
