/**
 * The types that an extension sees. They are public, so they refer to none of the gateway's own classes. They are
 * declared with a prefix, to set them apart from the internal `Entry`, `Directory` and `Caller`, and exported without.
 */

import type { InterfaceRef, ObjectRef } from '@pothos/core';
// The builder's `connection` fields are declared by this import.
import '@pothos/plugin-relay';

declare const kinds: unique symbol;

/** An entry that the caller may see. Return it from a resolver, or read it through `context.directory`. */
interface PublicEntry {
  readonly [kinds]: object;
}

interface PublicPerson extends PublicEntry {
  readonly [kinds]: { readonly person: true };
}

interface PublicGroup extends PublicEntry {
  readonly [kinds]: { readonly group: true };
}

type Operand = string | number | boolean;

type Operator = 'eq' | 'startsWith' | 'endsWith' | 'contains' | 'approx' | 'gt' | 'gte' | 'lt' | 'lte';

/** As in the schema's condition types. Which operators a field has depends on its syntax. */
interface Condition extends Readonly<Partial<Record<Operator, Operand>>> {
  readonly in?: readonly Operand[];
  readonly present?: boolean;
}

/** A condition on the entries that a link such as `manager` leads to, or on `reports`, `managers`, `members` or `people`. */
interface LinkCondition extends Condition {
  readonly where?: Where;
  readonly person?: Where;
  readonly count?: Condition;
  readonly nested?: boolean;
}

interface MemberOfCondition {
  /** The group's DN. */
  readonly eq?: string;
  readonly in?: readonly string[];
  readonly where?: Where;
  readonly nested?: boolean;
}

/** As the `where` argument. The directory decides which fields there are, so their names are checked at run time. */
interface Where {
  readonly and?: readonly Where[];
  readonly or?: readonly Where[];
  readonly not?: Where;
  readonly memberOf?: MemberOfCondition;
  readonly disabled?: boolean;
  readonly [field: string]:
    LinkCondition | MemberOfCondition | Where | readonly Where[] | boolean | undefined;
}

/** As the arguments of the schema's lists, but with neither `first` nor `last` the whole list is read. */
interface ListOptions {
  readonly where?: Where | null;
  /** An LDAP filter (RFC 4515). */
  readonly filter?: string | null;
  readonly text?: string | null;
  readonly fuzzy?: boolean | null;
  readonly orderBy?: readonly { readonly field: string; readonly direction?: 'ASC' | 'DESC' }[] | null;
  readonly first?: number | null;
  readonly after?: string | null;
  readonly last?: number | null;
  readonly before?: string | null;
  readonly offset?: number | null;
}

interface PublicList<Item> {
  readonly nodes: Item[];
  /** Never true unless `first` or `last` was given. */
  readonly hasNextPage: boolean;
  readonly hasPreviousPage: boolean;
  /** For `before`. */
  readonly startCursor: string | null;
  /** For `after`. */
  readonly endCursor: string | null;
  /** The URLs of other servers that may hold more of this list. */
  readonly referrals: readonly string[];
  /** The length of the whole list. Counting reads all of it. */
  readonly totalCount: () => Promise<number>;
}

type ByDnOrId = { readonly dn: string } | { readonly id: string };

/**
 * The directory as the caller sees it: batched, cached and under the access rules. Null means that there is no such
 * entry or that the caller may not see it. An outage rejects.
 */
interface PublicDirectory {
  entry(by: ByDnOrId): Promise<PublicEntry | null>;
  person(by: ByDnOrId | { readonly username: string }): Promise<PublicPerson | null>;
  group(by: ByDnOrId | { readonly cn: string }): Promise<PublicGroup | null>;
  people(options?: ListOptions & { readonly base?: string | null }): Promise<PublicList<PublicPerson>>;
  groups(options?: ListOptions & { readonly base?: string | null }): Promise<PublicList<PublicGroup>>;
  /** By any kind of membership. `nested` is false by default. */
  members(
    group: PublicGroup,
    options?: ListOptions & { readonly nested?: boolean | null },
  ): Promise<PublicList<PublicEntry>>;
  /** `nested` is true by default. Rejects with `NOT_FOUND` if the group is absent or hidden. */
  inGroup(
    entry: PublicEntry,
    group: PublicGroup | { readonly dn: string },
    options?: { readonly nested?: boolean },
  ): Promise<boolean>;
  /** The entry's DN, as in the `dn` field. */
  dn(entry: PublicEntry): string;
  /** The entry's id, as in the `id` field. It survives a rename, so store this rather than the DN. */
  id(entry: PublicEntry): string;
  /** An attribute's values, as in the `attribute` field. `username` is accepted as a name too. Bytes are in base64. */
  values(entry: PublicEntry, attribute: string): Promise<string[]>;
}

interface PublicCaller {
  readonly username: string | null;
  /** Null for a caller with no entry. */
  readonly dn: string | null;
  roles(): Promise<string[]>;
}

/** The third argument of an extension's resolvers. It is one object for the whole of a request. */
interface PublicContext {
  readonly directory: PublicDirectory;
  /** Null for an anonymous caller. */
  readonly caller: PublicCaller | null;
  readonly header: (name: string) => string | undefined;
  /** Only in a subscription's `subscribe`. It aborts when the subscription ends, for whatever reason. */
  readonly signal?: AbortSignal;
}

type ExtensionTypes<Extra> = PothosSchemaTypes.ExtendDefaultTypes<{
  Context: PublicContext & Omit<Extra, Exclude<keyof PublicContext, 'signal'> | 'dirgraph'>;
  DefaultNodeNullability: false;
  Scalars: {
    DN: { Input: { readonly text: string }; Output: string };
    Integer: { Input: number | string; Output: number | string };
    BigInt: { Input: number | string; Output: string };
    DateTime: { Input: string; Output: string };
    Base64: { Input: string; Output: string };
  };
}>;

/** Adds types and fields to the schema. It runs at start and at each reload. `Extra` is what the `context` option returns. */
export type Extension<Extra extends object = object> = (schema: {
  readonly builder: PothosSchemaTypes.SchemaBuilder<ExtensionTypes<Extra>>;
  readonly types: {
    readonly Entry: InterfaceRef<ExtensionTypes<Extra>, PublicEntry>;
    readonly Person: InterfaceRef<ExtensionTypes<Extra>, PublicPerson>;
    readonly Group: InterfaceRef<ExtensionTypes<Extra>, PublicGroup>;
    /** The type of an object class, such as `InetOrgPerson`. */
    readonly named: (name: string) => ObjectRef<ExtensionTypes<Extra>, PublicEntry>;
  };
}) => void;

export type {
  PublicCaller as Caller,
  PublicContext as Context,
  PublicDirectory as Directory,
  PublicEntry as Entry,
  PublicGroup as Group,
  PublicList as List,
  PublicPerson as Person,
};
