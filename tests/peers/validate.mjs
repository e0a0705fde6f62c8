// node validate.mjs: reads a JSON list of R4 resources and prints a JSON list of their faults.
import { validateResource } from '@medplum/core';
import { Fhir } from 'fhir';
import './definitions.mjs';

const fhir = new Fhir();
const faults = [];
for (const resource of JSON.parse(Buffer.concat(await process.stdin.toArray()).toString())) {
  try {
    validateResource(resource);
  } catch (error) {
    faults.push(`medplum: ${error.message}`);
  }
  for (const { severity, location, message } of fhir.validate(resource, { errorOnUnexpected: true }).messages) {
    if (['error', 'fatal'].includes(severity)) faults.push(`fhir.js: ${location}: ${message}`);
  }
}
console.log(JSON.stringify(faults));
