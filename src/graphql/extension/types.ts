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

/**
 * The directory as the caller sees it: batched, cached and under the access rules. Null means that there is no such
 * entry or that the caller may not see it. An outage rejects.
 */
interface PublicDirectory {
  entry(by: { readonly dn: string }): Promise<PublicEntry | null>;
  person(by: { readonly dn: string } | { readonly username: string }): Promise<PublicPerson | null>;
  group(by: { readonly dn: string } | { readonly cn: string }): Promise<PublicGroup | null>;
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
}

type ExtensionTypes<Extra> = PothosSchemaTypes.ExtendDefaultTypes<{
  Context: PublicContext & Omit<Extra, keyof PublicContext | 'dirgraph'>;
  DefaultNodeNullability: false;
  Scalars: {
    DN: { Input: { readonly text: string }; Output: string };
    Integer: { Input: number | string; Output: number | string };
    BigInt: { Input: number | string; Output: string };
    DateTime: { Input: string; Output: string };
    Base64: { Input: string; Output: string };
  };
}>;

/** Adds types and fields to the schema. It runs once, at start. `Extra` is what the `context` option returns. */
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
  PublicPerson as Person,
};
