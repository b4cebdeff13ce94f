/** The exact text forms of some syntaxes (RFC 4517, section 3.3; RFC 4530). `decode` accepts more than these. */

export const BIT_STRING = /^'[01]*'B$/;
export const BOOLEAN = /^(?:TRUE|FALSE)$/;
export const INTEGER = /^(?:0|-?[1-9]\d*)$/;
export const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i;
