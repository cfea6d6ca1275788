graph [
  directed 1
  node [ id 0 label "history" role "baseline" columns "age" columns "no"
         kernel "{&quot;type&quot;: &quot;matern&quot;, &quot;nu&quot;: 1.5}" ]
  node [ id 1 label "dose" role "treatment" kind "continuous" ]
  node [ id 2 label "frailty" observed "no" ]
  node [ id 3 label "week 4" role "followup" note "self-reported" ]
  node [ id 4 label "pain" role "outcome" ]
  node [ id 5 label "seen" role "selection" ]
  edge [ source 0 target 1 ]
  edge [ source 1 target 3 ]
  edge [ source 2 target 3 ]
  edge [ source 1 target 4 ]
  edge [ source 0 target 4 ]
  edge [ source 2 target 4 ]
  edge [ source 3 target 5 ]
]
