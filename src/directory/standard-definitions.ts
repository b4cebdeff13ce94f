/** Schema definitions from files: the bundled ones, and a site's own. */
import { quote, SetupError } from '../common/errors.js';
import { ACTIVE_DIRECTORY_SCHEMA, type PackageFile, STANDARD_SCHEMA } from '../common/package-files.js';
import { parseLdif } from '../ldap/parse-ldif.js';
import { type Definitions, definitionsIn, mergeDefinitions } from '../ldap/subschema.js';
import { readSchemaFiles } from './schema-files.js';

/** For LDIF files, and for a server that shows no subschema. */
export function standardDefinitions(flavour: 'standard' | 'activeDirectory'): Definitions {
  const standard = bundled(STANDARD_SCHEMA);
  if (flavour === 'standard') return standard;
  return mergeDefinitions(bundled(ACTIVE_DIRECTORY_SCHEMA), {
    ...standard,
    attributeTypes: standard.attributeTypes.map(withoutSupertype),
  });
}

/** The definitions in a dump of a subschema entry, or in any of OpenLDAP's schema files or folders. */
export function readDefinitions(file: string): Definitions {
  const definitions = definitionsIn(readSchemaFiles(file));
  if (definitions.attributeTypes.length + definitions.objectClasses.length > 0) return definitions;
  throw new SetupError(
    `${quote(file)} holds no attributeTypes or objectClasses. Save a server's with: ldapsearch -s base -b SUBSCHEMA_DN attributeTypes objectClasses dITContentRules`,
  );
}

function bundled({ name, text }: PackageFile): Definitions {
  return definitionsIn(parseLdif(Buffer.from(text), { file: name }));
}

/** In Active Directory, `name` and `distinguishedName` are not supertypes: `(name=Lee)` does not match `sn`. */
function withoutSupertype(definition: string): string {
  return definition
    .replace(
      ' SUP name ',
      ' EQUALITY caseIgnoreMatch SUBSTR caseIgnoreSubstringsMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 ',
    )
    .replace(
      ' SUP distinguishedName ',
      ' EQUALITY distinguishedNameMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.12 ',
    );
}
