import type { SignInBlock } from '../ldap/accounts/sign-in.js';
import type { Dn, Scope } from '../ldap/dn.js';
import type { Entry } from '../ldap/entry.js';
import type { Warning } from '../common/errors.js';
import type { Task } from '../common/task.js';
import type { Subschema } from '../ldap/subschema.js';
import type { Vendor } from '../ldap/vendors.js';
import type { ConnectionSecurity } from '../ldap-client/connection.js';
import type { Directory } from './directory.js';
import type { AttributeList } from './attribute-list.js';
import type { Write, WriteControl, Writer } from './writer.js';

/** The long-lived thing behind directories: a server's connections, files in memory, or a cache over either. */
export interface Source {
  readonly serverInfo: ServerInfo;
  /** A directory for one request. Opening one is cheap and does no I/O. */
  open(readContext: ReadContext): Directory;
  /** Resolves if the source can answer now. */
  check(): Promise<void>;
  /** Reports changes until the returned function is called. Absent on read-only LDIF, and with no change feed. */
  watch?(listener: (change: Change) => void): () => void;
  /** The change feed behind `watch`. LDIF needs none. */
  readonly feed?: Feed | undefined;
  /** Absent on LDIF files. */
  readonly servers?: ServerMonitor;
  /**
   * Binds with this name and password. A refusal is an outcome; an outage is `DIRECTORY_UNAVAILABLE`. Absent where no
   * password is ever checked, as on LDIF without `auth.login` or a `verify` rule.
   */
  authenticate?(name: string, password: string, signal?: AbortSignal): Promise<BindOutcome>;
  /** Reads an entry that is not served, such as a password policy, as the service account. Absent on LDIF. */
  readOutsideBaseDns?(dn: Dn, attributeList: AttributeList): Promise<Entry | null>;
  /** The names of the attributes that the server defines now, and `serverInfo` lacks. Absent on LDIF. */
  readNewAttributes?(): Promise<string[]>;
  /** Absent where nothing can be written, as on LDIF without `writes`. */
  readonly writable?: Writable;
  close(): Promise<void>;
}

export interface BindOutcome {
  /** The bind succeeded. If there is a `block` too, the connection is good only for changing the password. */
  readonly isAccepted: boolean;
  /** False also if the directory refused the bind without showing whether the password was correct. */
  readonly isPasswordCorrect: boolean;
  /** What the directory said about the account. It may be passed on only if `isPasswordCorrect`. */
  readonly block?: SignInBlock | undefined;
  /** The password has expired, and the next bind with it will fail. */
  readonly wasLastGraceLogin?: boolean;
}

export const WRONG_PASSWORD: BindOutcome = { isAccepted: false, isPasswordCorrect: false };

/** What a source that can be written to offers. */
export interface Writable {
  /** A write cannot be cancelled, so it takes no signal. */
  open(readContext: Omit<ReadContext, 'signal'>): Writer;
  /** Sends reads to the server that receives the writes, until the other servers have had time to replicate them. */
  preferWriteServer(): void;
}

/** What a source learned about the directory at start-up. */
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
  /** These four are absent on LDIF, and until the server has been reached. */
  readonly features?: readonly string[] | undefined;
  readonly ldapVersions?: readonly number[] | undefined;
  readonly vendorVersion?: string | undefined;
  /** Describes the connection that a read by the service account would use now. */
  readonly readConnection?: (() => Promise<ConnectionSecurity | undefined>) | undefined;
  readonly tls: boolean;
  /** The gateway's authorization identity (RFC 4532). Null if it is anonymous, or if the server cannot say. */
  readonly whoAmI: string | null;
}

/** Whom the server sees for a request, when that is not the service account. */
export type BindIdentity =
  | { kind: 'anonymous' }
  | { kind: 'user'; dn: string; password: string }
  /** The service account, on behalf of this DN (proxied authorization, RFC 4370). */
  | { kind: 'proxy'; dn: string };

/** How long a value that was derived from a request's reads may be reused without reading again. */
export interface ReadValidity {
  /** False for a request that bypasses the cache, and so must not reuse what other requests derived from it. */
  readonly allowsReuse: boolean;
  /** Whether the same reads would still be answered from the cache, with the same results. */
  isValid(): boolean;
  /**
   * The cache calls it for each read, with its expiry by `Date.now()`, or with 0 if it cannot track the read's
   * validity.
   */
  expireAt(time: number): void;
  /** The cache calls it for each value that it answers from memory. */
  dependOn(read: CachedRead): void;
}

/** One value that was answered from memory. */
export interface CachedRead {
  /** Differs for any two values that the cache has stored. */
  readonly generation: number;
  /** Whether the cache would still give that value. */
  isCurrent(): boolean;
  /** Numbers that stand for the DNs whose changes are all that can affect the value. Undefined if there are none such. */
  buckets(): readonly number[] | undefined;
}

/** One request, as the layers beneath the resolvers see it. */
export interface ReadContext {
  /** The cache records here how long the request's reads stay valid. */
  readonly validity?: ReadValidity | undefined;
  /** Absent for the service account. */
  readonly bindIdentity?: BindIdentity | undefined;
  /** Aborted when nobody wants the answer any more. Its reason is the `DirgraphError` to fail with. */
  readonly signal?: AbortSignal | undefined;
  /** Read from the directory, bypassing both cache tiers. */
  readonly fresh?: boolean | undefined;
  /** Fail rather than serve an expired value while the directory is down. Set for logins, roles and `inGroup`. */
  readonly noStale?: boolean | undefined;
  /** Present when the caller asked for `extensions.explain`. */
  readonly trace?: OperationTrace | undefined;
  readonly warn?: ((warning: Warning) => void) | undefined;
  /** For the request's `Graph`: see `GraphOptions.chargeBudget`. */
  readonly chargeBudget?: ((entries: number) => void) | undefined;
  /** For a writer: the caller's own controls. */
  readonly writeControls?: readonly WriteControl[] | undefined;
  /** Called with each control in the response to a request that carried the caller's own. */
  readonly onResponseControl?: ((control: ResponseControl) => void) | undefined;
  /** Whose turn the work takes in queues and time slices. A load that requests share runs as the first one's task. */
  readonly task?: Task | undefined;
  /** Called before a search reads another page, with the bytes that it has collected. It throws to end the search. */
  readonly checkResultSize?: ((bytes: number) => void) | undefined;
}

export interface ResponseControl {
  readonly operation: 'search' | Write['kind'];
  readonly oid: string;
  readonly value: Buffer | undefined;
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

/** The state of a source's connections, for monitoring. It contains nothing about any entry or caller. */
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
   * Resolves when the feed is live, or has failed its first attempt. Await it before `watch`, which otherwise starts
   * the feed itself and must then report a `reset` once it is live.
   *
   * The first call's `attributeList` sets the attributes of the entry in each change. The default is all but secret,
   * bulky and computed ones.
   */
  start(attributeList?: AttributeList): Promise<void>;
  status(): FeedStatus;
  /** Whether it reports the delete of every entry, even of one that this process has never read. */
  reportsDeletes(): boolean;
  /** Asks the server now, and resolves once the changes made before this call are reported. Rejects unless live. */
  catchUp(): Promise<void>;
  /**
   * Call it when another replica's feed has stopped, at or after `since` by `performance.now()`. What that replica
   * read may still be in Redis. This feed has not recorded those DNs, so it could not recognise a rename of one.
   */
  onPeerStopped(since: number): void;
  /** Where the feed could resume. Every change up to there has been reported. Undefined if there is no such place now. */
  checkpoint(): FeedCheckpoint | undefined;
  /**
   * Goes back to an earlier checkpoint, perhaps another process's, and reports the changes since then. It forgets the
   * DNs that it knew, and takes `knownDns` instead; undefined means that some are lost. Resolves to false if the server
   * cannot say what was missed.
   */
  resume(checkpoint: FeedCheckpoint, knownDns: readonly KnownDns[] | undefined): Promise<boolean>;
  knownDns(): KnownDns;
  /** Takes over from a replica whose feed has stopped. Use it in place of `onPeerStopped`. */
  adopt(knownDns: KnownDns): void;
}

/** Plain data, which is stored in Redis as JSON. */
export interface FeedCheckpoint {
  /** The server. A position means nothing on another. */
  readonly url: string;
  /** Sync cookies, update sequence numbers or CSNs, under names that the feed method chooses. */
  readonly positions: Readonly<Record<string, string>>;
  /** A recent change may have been a rename, and that is still being checked. */
  readonly isCheckingRename: boolean;
}

/** The DNs in what one process has read, by which its feed recognises renames. Plain data, stored in Redis as JSON. */
export interface KnownDns {
  readonly entries: readonly (readonly [id: string, dn: string, seenByServiceAccount: boolean])[];
  /** Link values whose target's id is not known, each with an entry that holds it. */
  readonly links: readonly (readonly [value: string, attribute: string, source: string])[];
  /** False if the cache may hold other DNs too. */
  readonly isComplete: boolean;
  readonly isCheckingRename: boolean;
}

export interface FeedStatus {
  readonly mode: 'contentSync' | 'persistentSearch' | 'notification' | 'polling';
  readonly state: 'idle' | 'starting' | 'live' | 'down';
  /** It is down because the server refuses even polling, and it has never been live. */
  readonly refused: boolean;
  /** The server that the feed is connected to, while it is live. */
  readonly url: string | undefined;
  /** Milliseconds since the last heartbeat or poll, when the feed was last known to be up to date. */
  readonly lag: number | undefined;
  readonly changes: number;
  readonly resets: number;
}

export type Change = Reset | EntryChange;

/** Changes may have been missed. */
export interface Reset {
  readonly kind: 'reset';
  /** The feed has just gone down. When it is back, it reports the missed changes, or else another reset. */
  readonly broken?: true;
  /**
   * For the cache: what was missed concerns only these subtrees, the links into them and the members of their groups.
   * Without it, nothing that was read before now can be trusted.
   */
  readonly limitedTo?: readonly Dn[];
}

export interface EntryChange {
  readonly kind: 'added' | 'modified' | 'moved' | 'deleted';
  readonly dn: Dn;
  readonly previousDn?: Dn | undefined;
  /** For a delete: the entry's `Vendor.idAttribute`, in lower case or as hex, if the feed supplied it. */
  readonly id?: string | undefined;
  /** The entry after the change, if the feed supplied it. */
  readonly entry?: Entry | undefined;
  /** For a move: the entry has no children. If it turns out to have some, a reset follows. */
  readonly isLeaf?: boolean | undefined;
  /** For the cache: the other end of a move into or out of the base DNs. No caller may learn it. */
  readonly outsideDn?: Dn | undefined;
}
