import type { Dn, Scope } from '../ldap/dn.js';
import type { Entry } from '../ldap/entry.js';
import type { Warning } from '../common/errors.js';
import type { Subschema } from '../ldap/subschema.js';
import type { Vendor } from '../ldap/vendors.js';
import type { Directory } from './directory.js';
import type { AttributeList } from './attribute-list.js';
import type { Writable, Write } from './writer.js';

/** The long-lived thing behind directories: a server's connections, files in memory, or a cache over either. */
export interface Source {
  readonly serverInfo: ServerInfo;
  /** A directory that works on behalf of one call. Opening one is cheap and does no I/O. */
  open(readContext: ReadContext): Directory;
  /** Resolves if the source can answer now. */
  check(): Promise<void>;
  /** Reports changes until the returned function is called. Absent where nothing changes, or nothing tells. */
  watch?(listener: (change: Change) => void): () => void;
  /** What is behind `watch`, on a server. */
  readonly feed?: Feed | undefined;
  /** Absent on LDIF files. */
  readonly servers?: ServerMonitor;
  /**
   * Whether the directory accepts this name and password. Every refusal is `false`; an outage is
   * `DIRECTORY_UNAVAILABLE`. Absent where nobody can log in, as on LDIF files.
   */
  authenticate?(name: string, password: string, signal?: AbortSignal): Promise<boolean>;
  /** Absent where nothing can be written, as on LDIF files. */
  readonly writable?: Writable;
  close(): Promise<void>;
}

/** What a source learned of the directory at start. */
export interface ServerInfo {
  /**
   * Equal for two sources only if they give the same answers: the same directory, base DNs and bind.
   * It holds no secret.
   */
  readonly identity: string;
  readonly vendor: Vendor;
  readonly subschema: Subschema;
  /** In lower case: stored attributes that the server returns only to a base search. */
  readonly baseOnlyAttributes?: readonly string[] | undefined;
  /** Parsed by `subschema`. None lies within another. */
  readonly baseDns: readonly Dn[];
  readonly namingContexts: readonly string[];
  readonly controls: readonly string[];
  readonly extensions: readonly string[];
  readonly saslMechanisms: readonly string[];
  readonly tls: boolean;
  /** Whom the server takes the gateway for (RFC 4532); null if anonymous, or if it cannot say. */
  readonly whoAmI: string | null;
}

/** Whom the directory sees at work, when it is not the gateway's own account. */
export type BindIdentity =
  | { kind: 'anonymous' }
  | { kind: 'user'; dn: string; password: string }
  /** The gateway's account, on behalf of this DN (RFC 4370). */
  | { kind: 'proxy'; dn: string };

/** Tells for how long what was worked out from a call's reads may stand in for working it out again. */
export interface ReadValidity {
  /** Whether the same reads would still be answered at once, and the same. */
  isValid(): boolean;
  /** For the cache: a time by `Date.now()`, or 0 if something was read that it cannot vouch for. */
  expireAt(time: number): void;
}

/** One request, as the layers beneath the resolvers see it. */
export interface ReadContext {
  /** From the cache, which notes in it what the call reads. */
  readonly validity?: ReadValidity | undefined;
  /** Absent for the gateway's own bind. */
  readonly bindIdentity?: BindIdentity | undefined;
  /** Aborted when nobody wants the answer any more. Its reason is the `DirgraphError` to fail with. */
  readonly signal?: AbortSignal | undefined;
  /** Read from the directory, past both cache tiers. */
  readonly fresh?: boolean | undefined;
  /** Fail rather than answer past a TTL while the directory is down: for logins, roles and `inGroup`. */
  readonly noStale?: boolean | undefined;
  /** Present when the caller asked for an explanation. */
  readonly trace?: OperationTrace | undefined;
  readonly warn?: ((warning: Warning) => void) | undefined;
}

export interface OperationTrace {
  readonly operations: TracedOperation[];
  /** Counts of look-ups that each tier answered, and of those that neither did. */
  readonly cache: { memory: number; redis: number; misses: number };
}

export interface TracedOperation {
  readonly operation: 'search' | 'compare' | Write['kind'];
  readonly base: string;
  readonly scope: Scope;
  readonly filter: string;
  readonly entries: number;
  /** When it was sent, by `performance.now()`. */
  readonly startedAt: number;
  readonly milliseconds: number;
}

/** What a source tells of its connections, for monitoring. None of it says anything of an entry or a caller. */
export interface ServerMonitor {
  status(): ServerStatus[];
  onOperation(listener: (operation: EndedOperation) => void): void;
}

export interface ServerStatus {
  readonly url: string;
  readonly isUp: boolean;
  /** Pooled connections, of every identity. */
  readonly busy: number;
  readonly idle: number;
  /** Operations that wait for a connection. */
  readonly waiting: number;
}

export interface EndedOperation {
  readonly operation: string;
  readonly url: string;
  readonly scope: Scope | undefined;
  /** The name of the server's result code, or `timeout`, `failed` or `abandoned` if it gave none. */
  readonly result: string;
  readonly entries: number;
  readonly milliseconds: number;
}

export interface Feed {
  /**
   * Resolves when the feed is live, or has failed its first try. Await it before `watch`, which otherwise
   * starts the feed itself and must report a `reset` once it is live. The first call's `attributeList` is
   * what a change brings of its entry; without one, all but secret, bulky and computed attributes.
   */
  start(attributeList?: AttributeList): Promise<void>;
  status(): FeedStatus;
  /** Asks the server now, and resolves once the changes made before this call are reported. Rejects unless live. */
  catchUp(): Promise<void>;
  /**
   * Another gateway has stopped watching, no earlier than `since` by `performance.now()`, and what it read may
   * still be cached. A feed that tells a rename by the names that it has seen lacks that gateway's.
   */
  onPeerStopped(since: number): void;
}

export interface FeedStatus {
  readonly mode: 'contentSync' | 'persistentSearch' | 'notification' | 'polling';
  readonly state: 'idle' | 'starting' | 'live' | 'down';
  /** It is down because the server refuses even polling, and it has never been live. */
  readonly refused: boolean;
  /** The server that it is live on. */
  readonly url: string | undefined;
  /** Milliseconds since it was last known to be up to date: since a heartbeat or a poll. */
  readonly lag: number | undefined;
  readonly changes: number;
  readonly resets: number;
}

export type Change =
  /**
   * Changes may have been missed: nothing read before now can be trusted. `broken`: the feed has just
   * gone down, and another reset will come when it is back.
   */
  | { readonly kind: 'reset'; readonly broken?: true }
  | {
      readonly kind: 'added' | 'modified' | 'moved' | 'deleted';
      readonly dn: Dn;
      readonly previousDn?: Dn | undefined;
      /** The entry after the change, where the feed brings it. */
      readonly entry?: Entry | undefined;
    };
