import type { Caller, Credentials } from '../auth/caller.js';
import type { Permissions } from '../access/permissions.js';
import type { ChangeListener } from '../cache/invalidation/invalidator.js';
import type { MaybePromise } from '../common/maybe-promise.js';
import type { AuditTarget } from '../directory/writer.js';
import type { Graph } from '../graph/graph.js';
import type { Photo } from '../graph/photo.js';
import type { MutationContext } from '../graph/writes/mutation-context.js';
import type { Dn, Scope } from '../ldap/dn.js';

export interface ResolverContext {
  readonly dirgraph: RequestContext;
}

/** What resolvers know of the request, and can do through it. */
export interface RequestContext {
  readonly caller: Caller;
  readonly credentials: Credentials;
  readonly permissions: Permissions;
  /** The directory as the caller sees it. */
  readonly graph: Graph;
  /** The same, but it never answers from expired entries: for questions that decide what someone may do. */
  readonly noStaleGraph: Graph;
  /** What the answer may still grow by, of `limits.entriesPerRequest`. Below zero, the answer is refused. */
  entryBudget: number;
  /** Where a browser finds this photo of the entry with this id. */
  photoUrl(id: string, photo: Photo): MaybePromise<string>;
  /** Whether the caller may know of an entry at this DN; undefined where its content or the server decides. */
  isVisibleByDn(dn: Dn): boolean | undefined;
  /** Reports changes, unguarded, until the returned function is called. */
  watch(listener: ChangeListener): () => void;
  /** The same request as if it came now: its caller is identified again, and may be refused. */
  reauthenticate(): Promise<RequestContext>;
  /** Runs one mutation. Whatever comes of it, it is audited, and the request forgets all that it has read. */
  write<T>(auditTarget: AuditTarget, work: (mutationContext: MutationContext) => Promise<T>): Promise<T>;
  /** The rest of the request is then made as that user. */
  login(username: string, password: string): Promise<{ token: string; expiresAt: Date }>;
  logout(): Promise<boolean>;
  flush(dn: Dn | undefined, scope: Scope): Promise<void>;
}
