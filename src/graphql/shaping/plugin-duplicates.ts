/** A Pothos plugin runs on the built-in builder and on the extension's, so what it declares is declared twice. */

import { getNamedType, type GraphQLNamedType, type GraphQLSchema } from 'graphql';
import { membersOf } from './declared-names.js';
import { ownTypesOf } from './declared-schema.js';
import type { PublicNames } from './public-names.js';

interface PluginSchemas {
  /** The built-in schema, built with the plugins. */
  readonly schema: GraphQLSchema;
  readonly withoutPlugins: GraphQLSchema;
  readonly extension: GraphQLSchema;
  readonly names: PublicNames;
}

function hasMember(type: GraphQLNamedType | null | undefined, name: string): boolean {
  return membersOf(type).some((member) => member.name === name);
}

/** Omits the built-in schema's copies. The extension's stay, so that their resolvers get the public context. */
export function omitPluginDuplicates({ schema, withoutPlugins, extension, names }: PluginSchemas): void {
  // Omitting a type that a plugin has given to a built-in field would drop that field, so it stays and collides.
  const inUse = new Set<GraphQLNamedType>();
  for (const type of ownTypesOf(schema)) {
    const original = withoutPlugins.getType(type.name);
    if (!original) continue;
    const stub = extension.getType(names.of(type.name));
    for (const member of membersOf(type)) {
      const { name } = member;
      if (!hasMember(original, name) && hasMember(stub, name)) names.omit([type.name, name]);
      else if ('type' in member) inUse.add(getNamedType(member.type));
    }
  }
  for (const type of ownTypesOf(schema)) {
    const { name } = type;
    if (!withoutPlugins.getType(name) && extension.getType(name) && !inUse.has(type)) names.omit([name]);
  }
}
