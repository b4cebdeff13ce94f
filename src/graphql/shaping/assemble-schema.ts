import {
  type GraphQLNamedType,
  type GraphQLObjectType,
  GraphQLSchema,
  lexicographicSortSchema,
  specifiedScalarTypes,
} from 'graphql';
import { libraries } from '../libraries/index.js';

/**
 * Makes a schema of types that still refer to older ones. Each pair has an older type's name and the type that takes
 * its place, or null to drop the references to it.
 */
export function assembleSchema(
  replacements: readonly (readonly [string, GraphQLNamedType | null])[],
): GraphQLSchema {
  const scalars = specifiedScalarTypes.map((type) => [type.name, type] as const);
  const { typeMap } = libraries.rewireTypes(Object.fromEntries([...scalars, ...replacements]), []);
  const root = (name: string): GraphQLObjectType | undefined =>
    typeMap[name] as GraphQLObjectType | undefined;
  return lexicographicSortSchema(
    new GraphQLSchema({
      query: root('Query'),
      mutation: root('Mutation'),
      subscription: root('Subscription'),
      types: Object.values(typeMap),
    }),
  );
}
