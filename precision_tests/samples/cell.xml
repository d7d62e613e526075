<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1"
      xmlns:fbc="http://www.sbml.org/sbml/level3/version1/fbc/version2" fbc:required="false">
  <model id="cell" fbc:strict="true">
    <listOfSpecies>
      <species id="M_glc__D_c" boundaryCondition="false"/>
      <species id="M_atp__45__c"><annotation><species id="not_one"/></annotation></species>
      <species id="M_glc__D_b" boundaryCondition="true"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="uptake" value="-10" constant="true"/>
      <parameter id="zero" value="0" constant="true"/>
      <parameter id="usual" value="1000" constant="true"/>
      <parameter id="none" value="INF" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="R_EX_glc__40__e__41__" fbc:lowerFluxBound="uptake" fbc:upperFluxBound="none">
        <listOfReactants><speciesReference species="M_glc__D_c" stoichiometry="1"/></listOfReactants>
        <listOfProducts><speciesReference species="M_glc__D_b" stoichiometry="1"/></listOfProducts>
      </reaction>
      <reaction id="R_GLYC" fbc:lowerFluxBound="zero" fbc:upperFluxBound="usual">
        <listOfReactants>
          <speciesReference species="M_glc__D_c" stoichiometry="1"/>
          <speciesReference species="M_atp__45__c" stoichiometry="2"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="M_atp__45__c" stoichiometry="4.000000000000000000000000000001"/>
        </listOfProducts>
        <fbc:geneProductAssociation>
          <fbc:and>
            <fbc:geneProductRef fbc:geneProduct="G_g1"/>
            <fbc:or>
              <fbc:geneProductRef fbc:geneProduct="G_g2"/>
              <fbc:geneProductRef fbc:geneProduct="G_g3__SBML_DOT__1"/>
            </fbc:or>
          </fbc:and>
        </fbc:geneProductAssociation>
      </reaction>
      <reaction id="R_GROWTH" fbc:lowerFluxBound="zero" fbc:upperFluxBound="usual">
        <listOfReactants><speciesReference species="M_atp__45__c" stoichiometry="0.3"/></listOfReactants>
      </reaction>
    </listOfReactions>
    <fbc:listOfObjectives fbc:activeObjective="grow">
      <fbc:objective fbc:id="starve" fbc:type="minimize">
        <fbc:listOfFluxObjectives><fbc:fluxObjective fbc:reaction="R_GLYC" fbc:coefficient="1"/></fbc:listOfFluxObjectives>
      </fbc:objective>
      <fbc:objective fbc:id="grow" fbc:type="maximize">
        <fbc:listOfFluxObjectives><fbc:fluxObjective fbc:reaction="R_GROWTH" fbc:coefficient="1"/></fbc:listOfFluxObjectives>
      </fbc:objective>
    </fbc:listOfObjectives>
  </model>
</sbml>
