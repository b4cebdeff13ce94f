/** The `directory` query: the `ServerInfo` that was read at start-up. */

import { andThen } from '../../common/maybe-promise.js';
import type { ServerInfo } from '../../directory/source.js';
import type { AttributeType, ObjectClass } from '../../ldap/subschema.js';
import { deliverList } from '../resolver.js';
import { ANY_TYPE } from '../shaping/public-names.js';
import type { TypeRefs } from '../type-refs.js';
import { declareConnectionSecurity } from './connection-security.js';

export function addDirectoryQuery({ builder, model, names }: TypeRefs): void {
  const { catalog, classes, fields } = model;
  const required = { nullable: false } as const;
  const servedNames = (types: readonly AttributeType[]): string[] =>
    types.filter((type) => !catalog.hidden.has(type)).map((type) => type.name);

  const attributeDefinition = builder.objectRef<AttributeType>('AttributeDefinition').implement({
    description: "An attribute type in the server's schema.",
    fields: (t) => ({
      name: t.exposeString('name', required),
      names: t.exposeStringList('names', required),
      oid: t.exposeString('oid', required),
      description: t.exposeString('description'),
      syntax: t.exposeString('syntax', { description: 'An OID.' }),
      singleValue: t.exposeBoolean('singleValue', required),
      operational: t.exposeBoolean('operational', required),
      readOnly: t.exposeBoolean('readOnly', required),
      fieldName: t.string({
        description: 'The name of its field on the types that have it.',
        resolve(type) {
          const field = fields.byAttribute.get(type);
          return field && !names.isOmitted(ANY_TYPE, field.name) ? names.of(ANY_TYPE, field.name) : null;
        },
      }),
    }),
  });
  const classDefinition = builder.objectRef<ObjectClass>('ObjectClassDefinition').implement({
    description: "An object class in the server's schema.",
    fields: (t) => ({
      name: t.exposeString('name', required),
      names: t.exposeStringList('names', required),
      oid: t.exposeString('oid', required),
      description: t.exposeString('description'),
      kind: t.exposeString('kind', { ...required, description: '`structural`, `auxiliary` or `abstract`.' }),
      superclasses: t.stringList({
        ...required,
        resolve: (objectClass) =>
          [...objectClass.lineage].filter((each) => each !== objectClass).map((each) => each.name),
      }),
      must: t.stringList({ ...required, resolve: ({ must }) => servedNames(must) }),
      may: t.stringList({ ...required, resolve: ({ may }) => servedNames(may) }),
      typeName: t.string({
        description: 'The name of its GraphQL type; null unless it is exposed.',
        resolve(objectClass) {
          const type = classes.types.find((each) => each.objectClass === objectClass);
          return type && !names.isOmitted(type.name) ? names.of(type.name) : null;
        },
      }),
    }),
  });
  const connectionSecurity = declareConnectionSecurity(builder);
  const directory = builder.objectRef<ServerInfo>('Directory').implement({
    description: 'The server behind the gateway, as it described itself at start-up.',
    fields: (t) => ({
      vendor: t.string({
        ...required,
        description: '`openldap`, `389`, `activeDirectory` or `generic`.',
        resolve: ({ vendor }) => vendor.name,
      }),
      baseDns: t.field({
        ...required,
        type: ['DN'],
        description: 'Nothing outside these is served.',
        resolve: ({ baseDns }) => baseDns,
      }),
      namingContexts: t.field({ ...required, type: ['DN'], resolve: ({ namingContexts }) => namingContexts }),
      controls: t.exposeStringList('controls', { ...required, description: 'OIDs.' }),
      extensions: t.exposeStringList('extensions', { ...required, description: 'OIDs.' }),
      saslMechanisms: t.exposeStringList('saslMechanisms', required),
      features: t.stringList({
        ...required,
        description: 'OIDs.',
        resolve: ({ features }) => features ?? [],
      }),
      ldapVersions: t.intList({
        ...required,
        description: 'The versions of the protocol that the server supports.',
        resolve: ({ ldapVersions }) => ldapVersions ?? [],
      }),
      vendorVersion: t.string({
        description: "The version of the server's software, if it gives one. For admins.",
        resolve({ vendorVersion }, _args, { dirgraph }) {
          dirgraph.permissions.requireAdmin("read the server's version");
          return vendorVersion;
        },
      }),
      tls: t.exposeBoolean('tls', {
        ...required,
        description: "Whether the gateway's connections use TLS.",
      }),
      connection: t.field({
        type: connectionSecurity,
        description: "One of the gateway's own connections, as it is now. Null on LDIF. For admins.",
        resolve({ readConnection }, _args, { dirgraph }) {
          dirgraph.permissions.requireAdmin("inspect the gateway's connection");
          return readConnection?.();
        },
      }),
      whoAmI: t.exposeString('whoAmI', {
        description: 'The identity that the gateway is bound as (RFC 4532).',
      }),
      objectClasses: t.field({
        ...required,
        type: [classDefinition],
        resolve: ({ subschema }, _args, { dirgraph }, info) =>
          andThen(deliverList(dirgraph, subschema.objectClasses, info), (list) => list ?? []),
      }),
      attributeTypes: t.field({
        ...required,
        type: [attributeDefinition],
        resolve: (_serverInfo, _args, { dirgraph }, info) =>
          andThen(deliverList(dirgraph, catalog.served, info), (list) => list ?? []),
      }),
    }),
  });
  builder.queryField('directory', (t) =>
    t.field({
      type: directory,
      description: 'The server, and its schema.',
      resolve: () => model.serverInfo,
    }),
  );
}
