import { optional, section, setting } from '../declare.js';
import { boolean, dn, objectOf, filePath, filter, listOf, mapOf, identifier } from '../setting-types.js';

const link = objectOf('link', {
  to: identifier.schema.optional(),
  reverse: identifier.schema.optional(),
  by: identifier.schema.optional(),
});

export const schema = section({
  subschema: optional(
    filePath,
    'An LDIF or OpenLDAP schema file, or a folder of them, with definitions for `ldif` or a server that publishes no schema.',
    {
      flag: '--subschema <file>',
    },
  ),
  snapshot: optional(
    filePath,
    'A file from `dirgraph schema --save`. It pins the types, and lets the gateway start while the directory is down. With `ldif`, it supplies the definitions.',
  ),
  include: setting(listOf(identifier), [], 'Classes to expose, besides the common ones and those in use.'),
  exclude: setting(listOf(identifier), [], 'Classes to leave without a type.'),
  personFields: setting(listOf(identifier), [], 'More attributes to put on the `Person` interface.'),
  textAttributes: optional(
    listOf(identifier),
    'The attributes that `text` searches. The default is `cn`, `sn`, `givenName`, `displayName`, `mail` and the username.',
  ),
  single: setting(listOf(identifier), [], 'Multi-valued attributes whose field gives one value.'),
  binary: setting(listOf(identifier), [], 'Attributes to treat as bytes, whatever their syntax.'),
  text: setting(
    listOf(identifier),
    [],
    'Octet strings that hold UTF-8, to serve as `String` and not as `Base64`.',
  ),
  rename: setting(
    mapOf(identifier),
    {},
    'New GraphQL names, by attribute, type or `Type.field`. For example `{ givenName: firstName, Query.me: directoryViewer }`.',
  ),
  omit: setting(
    listOf(identifier),
    [],
    'Attributes, types and `Type.field`s to leave out of the GraphQL schema. Rules, `filter` and `attribute(name:)` can still use them.',
  ),
  disabledFilter: optional(
    filter,
    'People who match this filter count as disabled, in addition to those with a built-in marker. For example `(employeeType=former)`.',
  ),
  memberAttributes: setting(
    listOf(identifier),
    [],
    "More attributes of a group that hold its members' DNs, such as `roleOccupant`.",
  ),
  memberOfAttributes: setting(
    listOf(identifier),
    [],
    "Attributes of a member that hold its groups' DNs, such as `nsRoleDN`. A rule lets them be written only if it names them.",
  ),
  links: setting(
    mapOf(link),
    {},
    'Links, by attribute: `to` is the type it leads to, `reverse` names a field that leads back, and `by` is the attribute that its values match when they are not DNs. For example `{ acmeMentorUid: { to: Person, by: uid, reverse: mentees } }`.',
  ),
});

export const hide = section({
  attributes: setting(listOf(identifier), [], 'Attributes to hide, on top of the built-in secrets.'),
  under: setting(listOf(dn), [], 'Subtrees to hide.'),
  filter: optional(filter, 'Hide the entries that match this filter, such as `(employeeType=service)`.'),
  disabled: setting(boolean, false, 'Hide disabled people.'),
});
