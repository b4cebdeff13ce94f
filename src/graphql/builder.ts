import { defaultTypeResolver } from 'graphql';
import type { Dn } from '../ldap/dn.js';
import { Entry } from '../ldap/entry.js';
import type { Model } from '../model/model.js';
import type { ResolverContext } from './context.js';
import { libraries, requireOneGraphql } from './libraries/index.js';
import { PublicNames } from './shaping/public-names.js';

interface GatewayTypes {
  Context: ResolverContext;
  DefaultNodeNullability: false;
  Scalars: {
    DN: { Input: Dn; Output: Dn | string };
    Integer: { Input: number | string; Output: number | string };
    BigInt: { Input: number | string; Output: string };
    DateTime: { Input: string; Output: string };
    _Any: { Input: unknown; Output: unknown };
    Base64: { Input: string; Output: string };
  };
}

export type Types = PothosSchemaTypes.ExtendDefaultTypes<GatewayTypes>;
export type Builder = PothosSchemaTypes.SchemaBuilder<Types>;

/** `names` gives the names of the types that the Relay plugin declares. */
export function createBuilder({ classes }: Model, names = new PublicNames()): Builder {
  requireOneGraphql();
  return new libraries.SchemaBuilder<GatewayTypes>({
    plugins: [libraries.RelayPlugin],
    relay: {
      // The plugin's `node` field reads a type name from the id. Our ids have none, as an entry's type can change.
      nodeQueryOptions: false,
      nodesQueryOptions: false,
      idFieldName: names.of('Node', 'id'),
      pageInfoTypeOptions: { name: names.of('PageInfo') },
      nodeTypeOptions: {
        name: names.of('Node'),
        description: 'Anything that `node(id:)` can look up.',
        // Any other value is an extension's.
        resolveType: (value, ...rest) =>
          value instanceof Entry
            ? classes.resolveType(value).typename.Entry
            : defaultTypeResolver(value, ...rest),
      },
      nodeFieldOptions: { nullable: false },
    },
  });
}
