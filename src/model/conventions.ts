/** The names and shapes that the API has on every server, whatever that server's schema says. */

import { MEMBER_OF_ATTRIBUTES } from '../ldap/membership-attributes.js';
import type { ValueKind } from '../ldap/subschema.js';

function words(text: string): readonly string[] {
  return text.trim().split(/\s+/);
}

export const PERSON_CLASSES = words('person nsPerson posixAccount');
/** Active Directory derives `computer` from `user`. */
export const COMPUTER_CLASS = 'computer';
export const GROUP_CLASSES = words(
  'groupOfNames groupOfUniqueNames groupOfMembers groupOfURLs posixGroup group',
);

/** The classes that become types wherever they are defined, in use or not. */
export const COMMON_CLASSES = [
  ...PERSON_CLASSES,
  ...GROUP_CLASSES,
  ...words(`organizationalPerson inetOrgPerson user contact computer
    organizationalUnit organization domain domainDNS container`),
];

/** Schemas allow these several values, but people think of them as having one. */
export const SINGLE_BY_CONVENTION = words(`cn sn givenName displayName initials uid mail name title
  personalTitle generationQualifier description info telephoneNumber mobile homePhone pager
  facsimileTelephoneNumber o ou dc c co l st street postalCode postalAddress homePostalAddress
  physicalDeliveryOfficeName roomNumber departmentNumber employeeNumber employeeType preferredLanguage
  jpegPhoto distinguishedName manager secretary owner`);

export const INTERFACE_ATTRIBUTES = {
  Entry: words('cn description'),
  Person: words(`sn givenName displayName initials uid mail title telephoneNumber mobile homePhone o ou l st
    street postalCode postalAddress physicalDeliveryOfficeName roomNumber departmentNumber employeeNumber
    employeeType preferredLanguage uidNumber gidNumber jpegPhoto manager secretary`),
  Group: words('displayName mail gidNumber owner'),
};

/** The interface attributes that are not plain strings. */
export const INTERFACE_KINDS: Readonly<Partial<Record<string, ValueKind>>> = {
  postalAddress: 'postalAddress',
  uidNumber: 'integer',
  gidNumber: 'integer',
  jpegPhoto: 'binary',
  manager: 'dn',
  secretary: 'dn',
  owner: 'dn',
};

export const LINKS_TO_PEOPLE = words('manager secretary');

export const PHOTO_ATTRIBUTES = words('jpegPhoto thumbnailPhoto');
export const ID_ATTRIBUTES = words('entryUUID nsUniqueId objectGUID GUID');
export const CREATED_AT = words('whenCreated createTimestamp');
export const MODIFIED_AT = words('whenChanged modifyTimestamp');
export const TEXT_ATTRIBUTES = words('cn sn givenName displayName mail');

/** Attributes that a server derives from links to the entry. */
export const BACK_LINKS = [...MEMBER_OF_ATTRIBUTES, 'directReports'];

/** Attributes that reveal what the attributes in `from` hold, through their values or through matching. */
export const DERIVED_ATTRIBUTES = [
  {
    from: words('member'),
    attributes: [
      ...MEMBER_OF_ATTRIBUTES,
      ...words(`msds-memberTransitive msds-memberOfTransitive tokenGroups
      tokenGroupsGlobalAndUniversal tokenGroupsNoGCAcceptable msds-tokenGroupNames
      msds-tokenGroupNamesGlobalAndUniversal msds-tokenGroupNamesNoGCAcceptable
      msDS-ReplValueMetaData msDS-ReplValueMetaDataExt`),
    ],
  },
  { from: words('manager'), attributes: words('directReports') },
  // Ambiguous name resolution (MS-ADTS, section 3.1.1.3.1.3.4), with the attributes that Exchange adds to it.
  {
    from: words(`displayName givenName sn name sAMAccountName physicalDeliveryOfficeName proxyAddresses
      legacyExchangeDN msDS-AdditionalSamAccountName msDS-PhoneticCompanyName msDS-PhoneticDepartment
      msDS-PhoneticDisplayName msDS-PhoneticFirstName msDS-PhoneticLastName mail mailNickname`),
    attributes: words('aNR'),
  },
];

/** Attributes whose name is taken by a built-in field with the same meaning. */
export const BUILT_IN_ATTRIBUTES = words('objectClass memberOf directReports');

// The next four lists are fixed: a name that joined one would be taken from a site that has it. See `ADDED_NAMES`.

/** Reserved on every type, and in `where`. */
export const BUILT_IN_FIELDS = [
  ...BUILT_IN_ATTRIBUTES,
  ...words(`id dn rdn path friendlyDn createdAt modifiedAt version parent ancestors children inGroup
    attribute attributes links linkedFrom ldif username disabled photoUrl managers reports members people
    and or not true false null`),
];

export const BUILT_IN_QUERIES = words(
  'entry entries node person peopleBy group people groups search compare directory me',
);

/** A class's type reserves its name with each of these suffixes. */
export const TYPE_NAME_ENDINGS = ['', 'Connection', 'Edge', 'Input'];

export const BUILT_IN_TYPES = [
  ...['Entry', 'Person', 'Group'].flatMap((name) =>
    [...TYPE_NAME_ENDINGS, 'Where', 'Order', 'OrderField'].map((ending) => name + ending),
  ),
  ...['String', 'Boolean', 'Integer', 'BigInt', 'DateTime', 'DN', 'Base64', 'Identifier', 'MemberOf'].flatMap(
    (name) => [name, `${name}Condition`],
  ),
  ...words(`Query Mutation Subscription Int Float ID Node PageInfo GenericEntry Attribute NameComponent
    Directory ObjectClassDefinition AttributeDefinition Scope Deref Direction SearchOptions ControlInput
    Viewer Login PasswordChange AttributeInput ChangeInput ChangeOperation EntryChange ChangeKind`),
];
